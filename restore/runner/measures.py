"""The survey's measures of each frame, kept in the reel chunk by chunk."""

import time
from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from restore.media import Frame
from restore.parallel.communicator import Communicator
from restore.plan.plan import digest, plain_tone
from restore.records import Measures
from restore.reel.store import Store
from restore.revisions import REVISIONS, SURVEY
from restore.runner.job import Job
from restore.runner.loop import provenance
from restore.survey.scan import Scan

ROW = np.dtype([(field.name, float) for field in fields(Measures)])  # a tenth of an object's size


class _Pixels:
    """Apart from `Measurer`, since a cycle of references would keep its last frames in memory."""

    def __init__(self, scan: Scan, read: Callable[[int], Frame]) -> None:
        self.scan, self.read = scan, read
        self.passing: dict[int, Frame] = {}
        self.seconds = 0.0  # spent reading

    def __call__(self, index: int) -> np.ndarray:
        start = time.perf_counter()
        frame = self.passing.get(index) or self.read(index)
        self.seconds += time.perf_counter() - start
        return self.scan.cropped(frame.pixels)


class Measurer:
    """`read` gives the frames next to a chunk, and those that a possible cut needs early."""

    def __init__(self, job: Job, store: Store, scan: Scan, read: Callable[[int], Frame]) -> None:
        from restore.survey.measure import FrameSurvey  # only now, as it loads the compiler

        self.job, self.store, self._pixels = job, store, _Pixels(scan, read)
        self.stamp = {"revision": REVISIONS[SURVEY], "stamp": digest([scan.area, scan.curve])}
        tone = plain_tone(store.film)._replace(curve=scan.curve)
        self._survey = FrameSurvey(self._pixels, len(store.film), tone)

    def watching(self, chunk: int, frames: Iterator[Frame]) -> Iterator[Frame]:
        """Pass a chunk's frames on. Its measures are in the reel before the last one is."""
        indices, made = self.store.indices(chunk), {}
        for index, frame in zip(indices, frames, strict=False):
            self._pixels.passing = {index: frame}
            start = time.perf_counter() - self._pixels.seconds
            measures = self._survey(index)
            seconds = time.perf_counter() - self._pixels.seconds - start
            made[index] = measures, self.stamp | provenance(self.job, Communicator(), seconds)
            if index == indices[-1]:
                with self.store.rewrite(SURVEY, chunk, None, Measures) as writer:
                    for each, (record, note) in made.items():
                        writer.put(each, record, note)
            yield frame


def measure_all(job: Job, store: Store, scan: Scan, keep_older: bool) -> tuple[Any, list[int]]:
    """Returns, on the root rank, a record array of `Measures`, and the frames that are damaged."""
    measurer, rows = Measurer(job, store, scan, store.frame), []
    damaged: list[int] = []
    with job.progress(SURVEY, len(store.film)), job.background() as background:
        for chunk in job.share(store.chunks()):
            indices = store.indices(chunk)
            damaged += filter(store.is_verbatim, indices)
            saved = store.sound_results(SURVEY, chunk)
            note = saved.notes.get(indices[0]) if saved else None
            if not (saved and note and (keep_older or measurer.stamp.items() <= note.items())):
                for _ in measurer.watching(chunk, background.ahead(map(store.frame, indices))):
                    pass
                saved = store.results(SURVEY, chunk)
            records = (Measures(**saved.notes[index]["values"]) for index in indices)
            rows.append((chunk, np.array([tuple(vars(each).values()) for each in records], ROW)))
            job.advance(len(indices))
    chunks = dict(each for part in job.world.gather(rows) for each in part)
    table = np.concatenate([np.empty(0, ROW), *(chunks[chunk] for chunk in sorted(chunks))])
    return table.view(np.recarray), [n for part in job.world.gather(damaged) for n in part]
