"""The collective operations in use, over an MPI communicator or one process alone."""

import os
import pickle
import struct
import time
from collections.abc import Callable, Mapping
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

POLL_INTERVAL = 0.002  # seconds between looks during a long wait; MPI's own waits spin on a core
SLOT = struct.Struct("q248s")  # a message's length and its start; a short one needs no second step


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
        message = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        slots = bytearray(self.size * SLOT.size)
        _finish([self.mpi.Iallgather(SLOT.pack(len(message), message), slots)])
        sizes, messages = zip(*SLOT.iter_unpack(slots), strict=True)
        if max(sizes) > len(messages[0]):
            packed = np.empty(sum(sizes), np.uint8).data
            _finish([self.mpi.Iallgatherv(message, [packed, list(sizes)])])
            messages = tuple(packed[a:b] for a, b in pairwise([0, *accumulate(sizes)]))
        return [value if n == self.rank else pickle.loads(each) for n, each in enumerate(messages)]

    def allreduce(self, array: np.ndarray) -> None:
        """Replace a contiguous array by the sum of all ranks', which must be exact in any order."""
        if self.size > 1:
            _finish([self.mpi.Iallreduce(None, array)])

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
