"""The reel: a folder of HDF5 files that holds a film's frames and everything computed from them."""

from restore.reel.files import DamagedFile
from restore.reel.reel import Reel

__all__ = ["DamagedFile", "Reel"]
