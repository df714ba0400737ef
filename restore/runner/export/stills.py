"""Exporting a chunk's stills beside the work, with the export log kept in step."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from restore.media import Frame
from restore.media.stills.writing import SequenceOutput
from restore.parallel.background import Background
from restore.plan.plan import Plan, digest
from restore.reel import Reel
from restore.runner.export.destination import Destination
from restore.runner.export.log import ExportLog
from restore.stage import Stage
from restore.stages import DETECT, FLOW

# The others show the restored picture, and need all that goes into it.
NEEDS: dict[str, list[Stage]] = {
    "mask": [FLOW, DETECT],
    "repairs": [FLOW, DETECT],
    "flow": [FLOW],
    "cuts": [],
}


def export_stamp(what: str, plan: Plan | None, lut: str | None, index: int) -> str:
    """Changes when an exported frame would. `lut` is the digest of a comparison's."""
    if plan is None:
        return f"{what} {index}"
    made = plan.stamp(NEEDS[what][-1], index) if what in NEEDS else plan.picture_stamp(index)
    if what == "compare":
        made = digest([made, plan.display_tone, lut])
    return f"{what} {index} {made}"


class StillsWriter(NamedTuple):
    reel: Reel
    to: Destination
    stamp: Callable[[int], str]
    background: Background

    @contextmanager
    def writing(self, chunk: int, indices: Iterable[int]) -> Iterator[Sequence[int]]:
        """Those of a chunk's frames whose files are missing or out of date.

        Each must be put, and the context then left by way of `Background.close`.
        """
        files = {n: paths for n in indices if (paths := self.to.paths(range(n, n + 1)))}
        due, force = {}, self.to.export_options.force
        if files:
            log = ExportLog(self.reel, files[min(files)][0].parent, chunk)
            for index, paths in files.items():
                stamp = self.stamp(index)
                if force or not all(log.holds(path, stamp) for path in paths):
                    due[index] = stamp
        if not due:
            yield []
            return
        stamps = {path: due[index] for index in due for path in files[index]}
        if not force:  # it may be hours since the job's own check
            log.refuse_foreign(list(stamps))
        with log.writing(stamps):
            yield list(due)

    def put(self, index: int, frames: Callable[[], list[Frame]]) -> None:
        """`frames` may be called on another thread. Any after the first fill a gap."""
        output, places = self.to.output, self.to.places(range(index, index + 1))
        assert isinstance(output, SequenceOutput)
        self.background.write(lambda: output.start(zip(places, frames(), strict=True)))
