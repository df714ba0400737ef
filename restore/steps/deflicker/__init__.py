"""Evening out flicker."""
