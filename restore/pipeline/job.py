"""The ranks of one command, and how they share out chunks and tell of their progress."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from restore.errors import Stopped
from restore.parallel.background import Background
from restore.parallel.desk import Desk
from restore.parallel.grid import usable_cores
from restore.parallel.team import Team


class Display(Protocol):
    """What rank 0 shows."""

    def begin(self, title: str, frames: int) -> None: ...
    def advance(self, frames: int) -> None: ...
    def end(self) -> None: ...
    def say(self, line: str) -> None: ...


class Job:
    def __init__(self, world: Team, display: Display) -> None:
        self.world, self.display = world, display
        self.desk = Desk(world, display.advance, display.say)
        self._said: set[str] = set()
        self.name = world.once(lambda: secrets.token_hex(4))

    def say(self, line: str) -> None:
        if self.world.leads:
            self.display.say(line)

    def say_once(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            self.say(line)

    def share(self, chunks: Sequence[int], team: Team | None = None) -> Iterator[int]:
        """The chunks that fall to this rank, or to its team, as each becomes free."""
        yield from (chunks[turn] for turn in self.desk.share(len(chunks), team or Team()))
        self.world.once(self.stop_if_asked)

    def background(self) -> Background:
        return Background(spare_core=usable_cores() >= 2 * self.world.size)

    def stop_if_asked(self) -> None:
        if self.desk.closing:
            raise Stopped("stopped on request, with no work lost; the same command resumes")

    @contextmanager
    def showing(self, title: str, frames: int) -> Iterator[None]:
        self.world.once(lambda: self.display.begin(title, frames))
        yield
        self.world.once(self.display.end)
