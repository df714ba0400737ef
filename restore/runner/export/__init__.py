"""Writing a reel's frames, masks, flow and lists out."""
