"""The detect program: which pixels of a frame are dirt."""

from restore.detect.masks import find, mask_of

__all__ = ["find", "mask_of"]
