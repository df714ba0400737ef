"""The detect program: which pixels of a frame are dirt."""

from restore.detect.masks import find

__all__ = ["find"]
