"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import os
import sys
import time

from tqdm import tqdm

from restore.parallel.launch import TERMINAL

BAR = "{desc}: {percentage:3.0f}%|{bar}| {n}/{total} frames, {remaining} left"
LINE_EVERY = 15.0  # seconds


class Terminal:
    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._bar: tqdm | None = None
        self._title = ""
        self._done = self._total = 0
        self._began = self._shown = 0.0

    def begin(self, title: str, frames: int) -> None:
        self._title, self._done, self._total = title, 0, frames
        self._began = self._shown = time.monotonic()
        if not self.quiet and (sys.stderr.isatty() or TERMINAL in os.environ):
            columns = int(os.environ[TERMINAL]) - 1 if TERMINAL in os.environ else None
            self._bar = tqdm(
                desc=title, total=frames, bar_format=BAR, ncols=columns, leave=False, smoothing=0.05
            )

    def advance(self, frames: int) -> None:
        self._done += frames
        if self._bar is not None:
            self._bar.update(frames)
        elif not self.quiet and (now := time.monotonic()) - self._shown > LINE_EVERY:
            self._shown = now
            left = (now - self._began) * max(self._total - self._done, 0) / max(self._done, 1)
            clock = tqdm.format_interval(left)
            self.say(f"{self._title}: {self._done}/{self._total} frames, {clock} left")

    def end(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
        if not self.quiet:
            seconds = time.monotonic() - self._began
            self.say(f"{self._title}: {counted(self._total, 'frame')} in {seconds:.1f} s")

    def say(self, line: str) -> None:
        if self._bar is not None:
            self._bar.clear()
        print(printable(line), file=sys.stderr, flush=True)


def counted(number: int, thing: str) -> str:
    plural = "" if number == 1 else "es" if thing.endswith("ch") else "s"
    return f"{number:,} {thing}{plural}"


def printable(text: str) -> str:
    """File names stay text: their control characters are shown, not sent to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
