"""The optional steps, which change whole frames. docs/contributing.md shows how to add one."""
