"""The steps that change whole frames, one to a module."""
