"""Drawing lost frames."""
