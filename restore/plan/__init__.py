"""Which settings hold for which frames, and which results are stale."""
