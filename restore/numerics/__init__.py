"""Compiled building blocks that the programs share."""
