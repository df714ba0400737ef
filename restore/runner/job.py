"""The ranks of one command, and how they share out chunks and tell of their progress."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from restore.errors import Stopped
from restore.parallel.background import Background
from restore.parallel.chunk_queue import ChunkQueue
from restore.parallel.communicator import Communicator
from restore.parallel.grid import usable_cores


class Display(Protocol):
    """What rank 0 shows."""

    def begin(self, title: str, frames: int) -> None: ...
    def advance(self, frames: int) -> None: ...
    def end(self) -> None: ...
    def say(self, line: str) -> None: ...


class Silent:
    """A display for calls from Python."""

    def begin(self, title: str, frames: int) -> None: ...

    def advance(self, frames: int) -> None: ...

    def end(self) -> None: ...

    def say(self, line: str) -> None: ...


class Job:
    def __init__(self, world: Communicator, display: Display) -> None:
        self.world, self.display = world, display
        self.queue = ChunkQueue(world, display.advance, display.say)
        self._said: set[str] = set()
        self.name = world.on_root(lambda: secrets.token_hex(4))

    def say(self, line: str) -> None:
        if self.world.is_root:
            self.display.say(line)

    def say_once(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            self.say(line)

    def share(self, chunks: Sequence[int], comm: Communicator | None = None) -> Iterator[int]:
        """The chunks that fall to this rank, or to its group, as each becomes free."""
        yield from (chunks[turn] for turn in self.queue.share(len(chunks), comm or Communicator()))
        self.world.on_root(self.stop_if_asked)

    def advance(self, frames: int) -> None:
        """Count frames as done, from any rank."""
        self.queue.advance(frames)

    def background(self) -> Background:
        return Background(spare_core=usable_cores() >= 2 * self.world.size)

    def stop_if_asked(self) -> None:
        if self.queue.closing:
            raise Stopped("stopped on request, with no work lost; the same command resumes")

    @contextmanager
    def progress(self, title: str, frames: int) -> Iterator[None]:
        self.world.on_root(lambda: self.display.begin(title, frames))
        yield
        self.world.on_root(self.display.end)
