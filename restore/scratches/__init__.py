"""Upright scratches that last from frame to frame: finding them, and lifting them off."""

from restore.scratches.mend import mend_scratches
from restore.scratches.search import find_scratches

__all__ = ["find_scratches", "mend_scratches"]
