"""Rank 0's desk, where the ranks draw work, report progress and bring their failures.

A thread answers, so that rank 0 works like the others and still hears of a failure while it waits
for the rank that failed.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from restore.parallel.team import NAP, Team

QUESTION, ANSWER = 1, 2  # message tags
LAST_WORD = 10.0  # seconds that a failed rank leaves rank 0 to speak for it


class Shares:
    """Items dealt to workers in unbroken stretches, since neighbouring chunks share frames.

    A worker that runs out takes the far half of the longest stretch left.
    """

    def __init__(self, count: int, workers: int) -> None:
        self.left = [
            range(count * n // workers, count * (n + 1) // workers) for n in range(workers)
        ]

    def draw(self, worker: int) -> int | None:
        if not self.left[worker]:
            busiest = max(range(len(self.left)), key=lambda n: len(self.left[n]))
            stretch = self.left[busiest]
            half = len(stretch) // 2
            self.left[busiest], self.left[worker] = stretch[:half], stretch[half:]
        stretch = self.left[worker]
        self.left[worker] = stretch[1:]
        return stretch[0] if stretch else None


class Desk:
    def __init__(
        self, world: Team, advance: Callable[[int], None], say: Callable[[str], None]
    ) -> None:
        self.world, self._advance, self._say = world, advance, say
        self.closing = False  # once set on rank 0, no more work is given out
        self._comm = world.comm.Dup() if world.size > 1 else None
        self._shares: dict[int, Shares] = {}
        self._round = 0
        self._turn = threading.RLock()
        self._over = threading.Event()
        self._clerk = threading.Thread(target=self._serve, daemon=True)
        if self._comm is not None and world.leads:
            self._clerk.start()

    def share(self, count: int, team: Team) -> Iterator[int]:
        """This team's turns at `count` items. Every rank of the world must ask, team by team."""
        self._round += 1
        workers, worker = self.world.size // team.size, self.world.rank // team.size
        question = ("draw", self._round, count, workers, worker)
        while (item := team.everyones(self._ask(*question) if team.leads else None)[0]) is not None:
            yield item

    def advance(self, frames: int) -> None:
        self._tell("advance", frames)

    def stop_soon(self) -> None:
        self._tell("stop")

    def fail(self, status: int, message: str) -> NoReturn:
        """End every rank, with one message however many fail."""
        self._tell("fail", status, message)
        time.sleep(LAST_WORD)
        self._abort(status, message)

    def close(self) -> None:
        self.world.wait()
        self._over.set()
        if self._clerk.is_alive():
            self._clerk.join()

    def _ask(self, *question: Any) -> Any:
        if self.world.leads:
            return self._answer(*question)
        self._tell(*question)
        return self._comm.recv(source=0, tag=ANSWER)  # type: ignore[union-attr]

    def _tell(self, *news: Any) -> None:
        if self.world.leads:
            self._answer(*news)
        else:
            self._comm.send((self.world.rank, news), 0, QUESTION)  # type: ignore[union-attr]

    def _serve(self) -> None:
        comm: Any = self._comm
        while (message := comm.improbe(tag=QUESTION)) or not self._over.wait(NAP):
            if message:
                rank, question = message.recv()
                answer = self._answer(*question)
                if question[0] == "draw":
                    comm.send(answer, rank, ANSWER)

    def _answer(self, subject: str, *details: Any) -> int | None:
        with self._turn:
            if subject == "draw" and not self.closing:
                number, count, workers, worker = details
                if number not in self._shares:
                    self._shares[number] = Shares(count, workers)
                return self._shares[number].draw(worker)
            if subject == "advance":
                self._advance(*details)
            elif subject == "stop":
                self.closing = True
            elif subject == "fail":
                self._abort(*details)
        return None

    def _abort(self, status: int, message: str) -> NoReturn:
        self._say(message)
        if self._comm is None:
            sys.exit(status)
        time.sleep(0.2)  # for the launcher to pass the message on before it is torn down
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
        self.world.comm.Abort(status)
        os._exit(status)
