"""Whole-frame filters. Importing this package loads their table, and no numerical library."""

from restore.steps.filter.spec import canonical, listing

__all__ = ["canonical", "listing"]
