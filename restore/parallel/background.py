"""Reading and writing beside a rank's own work.

Waiting for the disk always overlaps the work. Decoding and encoding do so only on a spare core:
on the rank's own they would gain nothing, and would be counted as its compute time.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Self, TypeVar

T = TypeVar("T")
Finish = Callable[[], object]  # the part of a write that only waits: syncing and renaming


class Background:
    """One read and one write in flight, so memory grows by a frame or two at most."""

    def __init__(self, spare_core: bool) -> None:
        self.spare_core = spare_core
        self._helper, self._writer = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._writing: Future[object] | None = None
        self._closing: Future[object] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._writer.shutdown()  # first, as closing a file may wait for the helper
        self._helper.shutdown(cancel_futures=True)
        if not failure:
            self.wait()

    def beside(self, work: Callable[[], T]) -> Future[T]:
        """For a spare core, and work that does not wait long for the disk."""
        return self._helper.submit(work)

    def ahead(self, items: Iterator[T]) -> Iterator[T]:
        """The same items, each made while the one before is in use. None may be None."""
        if not self.spare_core:
            yield from items
            return
        item = next(items, None)
        while item is not None:
            following = self.beside(lambda: next(items, None))
            yield item
            item = following.result()

    def mapped(self, work: Callable[[int], T], items: Iterator[int]) -> Iterator[tuple[int, T]]:
        """Each item with the result of `work` on it. A spare core takes every other one."""
        for item in items:
            following = next(items, None) if self.spare_core else None
            if following is None:
                yield item, work(item)
            else:
                result = self.beside(partial(work, following))
                yield item, work(item)
                yield following, result.result()

    def write(self, start: Callable[[], Finish]) -> None:
        """Writes end in the order given. A failure is raised by the next call."""
        self.finish((lambda: start()()) if self.spare_core else start())

    def finish(self, finish: Finish) -> None:
        self.wait()
        self._writing = self._writer.submit(finish)

    def close(self, files: ExitStack) -> None:
        """Take over a chunk's files, and close them after the writes so far, or on their failure.

        Closing must only wait for the disk. The work goes on for one chunk meanwhile.
        """
        if self._closing:
            self._closing.result()
        earlier, taken = self._writing, files.pop_all()

        def close() -> None:
            with taken:
                if earlier:
                    earlier.result()

        self._writing = self._closing = self._writer.submit(close)

    def wait(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()
