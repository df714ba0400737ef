"""Upright scratches that last from frame to frame: finding them, and removing them."""

from restore.scratches.repair import repair_scratches
from restore.scratches.search import find_scratches

__all__ = ["find_scratches", "repair_scratches"]
