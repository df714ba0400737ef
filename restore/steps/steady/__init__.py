"""Taking out gate weave."""
