"""The order of the stages, and the one loop that takes them over a reel's chunks."""
