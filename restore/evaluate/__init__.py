"""Footage on disk with known damage, and a reel measured against it."""
