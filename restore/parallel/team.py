"""A group of ranks that work in step."""

import os
import pickle
import time
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

NAP = 0.002  # seconds between looks during a long wait; MPI's own waits spin on a core


def _finish(requests: list[Any]) -> None:
    """A short wait, which gives way when there are more ranks than cores."""
    for request in requests:
        while not request.Test():
            os.sched_yield()


class Team:
    """The few collective operations in use. With no communicator, a team of one without MPI."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def everyones(self, value: T) -> list[T]:
        """Each rank's value, in rank order."""
        if self.size == 1:
            return [value]
        mine = np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)
        sizes = np.empty(self.size, np.int64)
        _finish([self.comm.Iallgather(np.array([mine.size]), sizes)])
        packed, ends = np.empty(sizes.sum(), np.uint8), np.cumsum(sizes).tolist()
        _finish([self.comm.Iallgatherv(mine, [packed, sizes])])
        return [pickle.loads(packed.data[a:b]) for a, b in pairwise([0, *ends])]

    def collect(self, value: T) -> list[T]:
        """Each rank's value on the leader, and an empty list elsewhere."""
        if self.size == 1:
            return [value]
        self.wait()
        return self.comm.gather(value) or []

    def once(self, work: Callable[[], T]) -> T:
        """Run `work` on the leader alone and give everyone its result."""
        if self.size == 1:
            return work()
        result = work() if self.leads else None
        self.wait()
        return self.comm.bcast(result)

    def wait(self) -> None:
        """A barrier that leaves the cores to the ranks still working."""
        if self.size > 1:
            request = self.comm.Ibarrier()
            while not request.Test():
                time.sleep(NAP)

    def swap(self, outgoing: Mapping[int, np.ndarray], incoming: Mapping[int, np.ndarray]) -> None:
        """Send and receive contiguous arrays, keyed by the other rank."""
        requests = [self.comm.Irecv(part.view(np.uint8), rank) for rank, part in incoming.items()]
        requests += [self.comm.Isend(part.view(np.uint8), rank) for rank, part in outgoing.items()]
        _finish(requests)

    def planes(self, grid: tuple[int, int, int]) -> "Team":
        """The ranks that share frames with this one on a time × rows × columns grid."""
        if self.size == 1:
            return self
        return Team(self.comm.Create_cart(grid, reorder=False).Sub([False, True, True]))
