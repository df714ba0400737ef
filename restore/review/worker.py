"""Live review's second process, which writes pending results, keeps the summary, and seeks dirt.

It runs at low priority, so the operator never waits for it. It tells the server what it finds in
lines of JSON, and ends as soon as the server does.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from restore.errors import RestoreError
from restore.parallel.communicator import Communicator
from restore.plan.pending import read_pending
from restore.reel import Reel
from restore.review.missed_dirt import Search
from restore.review.summary import TABLES, TOPS, Summary
from restore.runner.job import Job
from restore.runner.tasks import catch_up
from restore.runner.warm_up import kernels_of, warm_up
from restore.stages import DETECT

NICENESS = 5
POLL_INTERVAL = 0.1  # seconds between looks for pending frames
HANDOVER = 0.02  # seconds between chunks, in which a job that is waiting takes the reel
BATCH = 0.2  # seconds of reading between messages
LEAST_INTERVAL, SLACK = 0.5, 20  # between looks at the chunks' files: seconds, and times a look
SAVE_EVERY, RETRY_AFTER = 30.0, 5.0  # seconds


@contextmanager
def working(reel: Reel, receive: Callable[[dict[str, Any]], None]) -> Iterator[None]:
    """Keep a worker on the reel, and pass its messages on."""
    line = [sys.executable, "-P", "-m", __name__, str(reel.path)]
    process = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def listen() -> None:
        for message in process.stdout or ():
            if message.endswith(b"\n"):
                receive(json.loads(message))
        note = "The worker has stopped. Corrections are still kept, and export applies them"
        receive({"work": {"note": note, "unread": 0, "unsearched": 0}})

    threading.Thread(target=listen, daemon=True).start()
    try:
        yield
    finally:
        process.kill()
        process.wait()


def _tell(**message: Any) -> None:
    print(json.dumps(message), flush=True)


class _Worker:
    """Also its own job's display."""

    def __init__(self, reel: Reel) -> None:
        self.reel, self.summary, self.search = reel, Summary(reel), Search(reel)
        self._due: deque[tuple[str, int, Any]] = deque()
        self._work: dict[str, Any] = {}
        self._next_look = self._next_save = 0.0
        self._is_saved, self._is_warm = True, False
        self._job = Job(Communicator(), self)

    def run(self) -> None:
        _tell(**{table: self.summary.known(table) for table in TABLES})
        while True:
            try:
                wrote, read = self._write_pending(), self._read_summary()
                searched = not (wrote or read) and self._seek_left()
                self._note(note="")
                time.sleep(HANDOVER if wrote else 0 if read or searched else POLL_INTERVAL)
            except (RestoreError, OSError) as error:
                self._note(note=str(error))
                time.sleep(RETRY_AFTER)

    def _write_pending(self) -> bool:
        """One chunk of the latest change."""
        reel = self.reel
        if not (pending := read_pending(reel)):
            self._note(waiting=False)
            return False
        try:
            is_free = reel.locks.hold_alone()
            self._note(waiting=not is_free)
            if is_free:
                catch_up(self._job, reel, reel.indices(pending[-1].start // reel.chunk_length))
        finally:
            reel.locks.release()
            self._note(advanced=0)
        return is_free

    def _read_summary(self) -> bool:
        start = time.monotonic()
        if start > self._next_look:
            self._due = deque(sorted(self.summary.outdated(), key=lambda due: due[0] == TOPS))
            self.search.look()
            now = time.monotonic()
            self._next_look, start = now + max(SLACK * (now - start), LEAST_INTERVAL), now
        found: dict[str, list[Any]] = {}
        while self._due and time.monotonic() < start + BATCH:
            table, chunk, key = self._due.popleft()
            found.setdefault(table, []).append(self.summary.read(table, chunk, key))
        if found:
            _tell(**found)
            self._is_saved = False
        unread = len({chunk for _, chunk, _ in self._due}) * self.reel.chunk_length
        self._note(unread=unread, unsearched=self.search.frames_due)
        if not self._is_saved and (
            start > self._next_save or (len(found.get(TOPS, ())) > 1 and not self._due)
        ):
            self.summary.save()
            self._is_saved, self._next_save = True, start + SAVE_EVERY
        return bool(found)

    def _seek_left(self) -> bool:
        plan = self.summary.plan
        if self.search.frames_due and not self._is_warm:
            warm_up(self._job, self.reel.film, kernels_of(plan, [DETECT]))
            self._is_warm = True
        if (searched := self.search.step(plan)) and not self.search.frames_due:
            self._next_look = 0.0  # so that the queue is whole as soon as the search is over
        return searched

    def _note(self, **work: Any) -> None:
        if not work.items() <= self._work.items():
            self._work |= work
            _tell(work=work)

    def begin(self, title: str, frames: int) -> None:
        self._note(advanced=0, note="")

    def advance(self, frames: int) -> None:
        self._note(advanced=self._work["advanced"] + frames)

    def end(self) -> None:
        self._note(advanced=0)

    def say(self, line: str) -> None:
        self._note(note=line)


def _end_with_the_server() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGPIPE):
        signal.signal(number, signal.SIG_DFL)
    os.nice(NICENESS)
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    _Worker(Reel(sys.argv[1])).run()
