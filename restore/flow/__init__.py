"""The flow program: motion from a frame to each of its neighbours."""

from restore.flow.estimate import estimate

__all__ = ["estimate"]
