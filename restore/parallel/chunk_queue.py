"""A queue on rank 0, from which ranks take chunks, and to which they report progress and failure.

A thread answers, so that rank 0 works like the others and still hears of a failure while it waits
for the rank that failed.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from restore.parallel.communicator import POLL_INTERVAL, Communicator

QUESTION, ANSWER = 1, 2  # message tags
REPORT_TIMEOUT = 10.0  # seconds that a failed rank waits for rank 0 to report it


class WorkStealing:
    """Items dealt to workers in unbroken stretches, since neighbouring chunks share frames.

    A worker that runs out takes the far half of the longest stretch left.
    """

    def __init__(self, count: int, workers: int) -> None:
        self.left = [
            range(count * n // workers, count * (n + 1) // workers) for n in range(workers)
        ]

    def next_item(self, worker: int) -> int | None:
        if not self.left[worker]:
            busiest = max(range(len(self.left)), key=lambda n: len(self.left[n]))
            stretch = self.left[busiest]
            half = len(stretch) // 2
            self.left[busiest], self.left[worker] = stretch[:half], stretch[half:]
        stretch = self.left[worker]
        self.left[worker] = stretch[1:]
        return stretch[0] if stretch else None


class ChunkQueue:
    def __init__(
        self, world: Communicator, advance: Callable[[int], None], say: Callable[[str], None]
    ) -> None:
        self.world, self._advance, self._say = world, advance, say
        self.closing = False  # once set on rank 0, no more work is given out
        self._mpi = world.mpi.Dup() if world.size > 1 else None
        self._shares: dict[int, WorkStealing] = {}
        self._round = 0
        self._turn = threading.RLock()
        self._over = threading.Event()
        self._server = threading.Thread(target=self._serve, daemon=True)
        if self._mpi is not None and world.is_root:
            self._server.start()

    def share(self, count: int, comm: Communicator) -> Iterator[int]:
        """This group's turns at `count` items. Every rank of the world must ask, group by group."""
        self._round += 1
        workers, worker = self.world.size // comm.size, self.world.rank // comm.size
        question = ("next", self._round, count, workers, worker)
        while (
            item := comm.allgather(self._ask(*question) if comm.is_root else None)[0]
        ) is not None:
            yield item

    def advance(self, frames: int) -> None:
        self._tell("advance", frames)

    def stop_soon(self) -> None:
        self._tell("stop")

    def fail(self, status: int, message: str) -> NoReturn:
        """End every rank, with one message however many fail."""
        self._tell("fail", status, message)
        time.sleep(REPORT_TIMEOUT)
        self._abort(status, message)

    def close(self) -> None:
        self.world.barrier()
        self._over.set()
        if self._server.is_alive():
            self._server.join()

    def _ask(self, *question: Any) -> Any:
        if self.world.is_root:
            return self._answer(*question)
        self._tell(*question)
        return self._mpi.recv(source=0, tag=ANSWER)  # type: ignore[union-attr]

    def _tell(self, *news: Any) -> None:
        if self.world.is_root:
            self._answer(*news)
        else:
            self._mpi.send((self.world.rank, news), 0, QUESTION)  # type: ignore[union-attr]

    def _serve(self) -> None:
        mpi: Any = self._mpi
        while (message := mpi.improbe(tag=QUESTION)) or not self._over.wait(POLL_INTERVAL):
            if message:
                rank, question = message.recv()
                answer = self._answer(*question)
                if question[0] == "next":
                    mpi.send(answer, rank, ANSWER)

    def _answer(self, subject: str, *details: Any) -> int | None:
        with self._turn:
            if subject == "next" and not self.closing:
                number, count, workers, worker = details
                if number not in self._shares:
                    self._shares[number] = WorkStealing(count, workers)
                return self._shares[number].next_item(worker)
            if subject == "advance":
                self._advance(*details)
            elif subject == "stop":
                self.closing = True
            elif subject == "fail":
                self._abort(*details)
        return None

    def _abort(self, status: int, message: str) -> NoReturn:
        self._say(message)
        if self._mpi is None:
            sys.exit(status)
        time.sleep(0.2)  # for the launcher to pass the message on before it is torn down
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
        self.world.mpi.Abort(status)
        os._exit(status)
