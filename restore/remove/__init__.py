"""The remove program: new samples for the pixels of a mask."""

from restore.remove.repair import repair

__all__ = ["repair"]
