"""The formats of one frame a file."""
