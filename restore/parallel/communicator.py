"""The collective operations in use, over an MPI communicator or one process alone."""

import os
import pickle
import time
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

POLL_INTERVAL = 0.002  # seconds between looks during a long wait; MPI's own waits spin on a core


def _finish(requests: list[Any]) -> None:
    """A short wait, which gives way when there are more ranks than cores."""
    for request in requests:
        while not request.Test():
            os.sched_yield()


class Communicator:
    """`mpi` is mpi4py's communicator; with None, this is one rank that needs no MPI."""

    def __init__(self, mpi: Any = None) -> None:
        self.mpi = mpi
        self.rank: int = 0 if mpi is None else mpi.rank
        self.size: int = 1 if mpi is None else mpi.size

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def allgather(self, value: T) -> list[T]:
        """Each rank's value, in rank order."""
        if self.size == 1:
            return [value]
        mine = np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)
        sizes = np.empty(self.size, np.int64)
        _finish([self.mpi.Iallgather(np.array([mine.size]), sizes)])
        packed, ends = np.empty(sizes.sum(), np.uint8), np.cumsum(sizes).tolist()
        _finish([self.mpi.Iallgatherv(mine, [packed, sizes])])
        return [pickle.loads(packed.data[a:b]) for a, b in pairwise([0, *ends])]

    def gather(self, value: T) -> list[T]:
        """Each rank's value on the root rank, and an empty list elsewhere."""
        if self.size == 1:
            return [value]
        self.barrier()
        return self.mpi.gather(value) or []

    def on_root(self, work: Callable[[], T]) -> T:
        """Run `work` on the root rank alone and give everyone its result."""
        if self.size == 1:
            return work()
        result = work() if self.is_root else None
        self.barrier()
        return self.mpi.bcast(result)

    def barrier(self) -> None:
        """A barrier that leaves the cores to the ranks still working."""
        if self.size > 1:
            request = self.mpi.Ibarrier()
            while not request.Test():
                time.sleep(POLL_INTERVAL)

    def exchange(
        self, outgoing: Mapping[int, np.ndarray], incoming: Mapping[int, np.ndarray]
    ) -> None:
        """Send and receive contiguous arrays, keyed by the other rank."""
        requests = [self.mpi.Irecv(part.view(np.uint8), rank) for rank, part in incoming.items()]
        requests += [self.mpi.Isend(part.view(np.uint8), rank) for rank, part in outgoing.items()]
        _finish(requests)

    def spatial(self, grid: tuple[int, int, int]) -> "Communicator":
        """The ranks that share frames with this one on a time × rows × columns grid."""
        if self.size == 1:
            return self
        return Communicator(self.mpi.Create_cart(grid, reorder=False).Sub([False, True, True]))
