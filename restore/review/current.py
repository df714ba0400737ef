"""A reel's results as its plan now has them, while other processes are writing to it."""

import os
import threading
from collections import OrderedDict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from restore.parallel.tile import Tile
from restore.plan.plan import Plan
from restore.plan.storage import load_plan
from restore.reel import Reel
from restore.reel.results import Results
from restore.runner.stages import STAGES
from restore.runner.views import Views, plain_tone
from restore.survey.timeline import Timeline

OPEN_FILES = 64
KEPT_RECORDS = 128  # that were computed here
PLAN_NOTES = ("timeline", "plan", "corrections")


class Unfinished(Exception):
    """A stage has not got to a frame yet. The argument is the stage."""


def file_version(path: Path) -> str:
    """Changes whenever the file is replaced; empty if there is none."""
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return ""
    return f"{status.st_ino}:{status.st_size}:{status.st_mtime_ns}"


def note_versions(reel: Reel, *names: str) -> list[str]:
    return [file_version(reel.path / f"{name}.h5") for name in names]


def plan_so_far(reel: Reel) -> Plan:
    """A reel that is still being ingested is shown as one shot with nothing asked of it."""
    if reel.note("timeline") is None:
        return Plan(Timeline(len(reel.film), plain_tone(reel.film), (), ()), reel.film.numbers)
    return load_plan(reel)


class Records:
    """Reads a result if its stamp is current. A mask or a repair that is not is computed in memory.

    So a correction shows at once, even while a job holds its chunk. Safe for threads.
    """

    def __init__(self, reel: Reel) -> None:
        from restore.runner.frame_cache import FrameCache  # only now, as it loads the compiler

        self.reel = reel
        self.computing = threading.RLock()
        self._cache = FrameCache(reel.pixels, Tile.alone(reel.film.shape[:2]))
        self._opened = lru_cache(OPEN_FILES)(lambda stage, chunk, _: reel.results(stage, chunk))
        self._computed: OrderedDict[str | None, Any] = OrderedDict()  # by stamp

    def stored(self, stage: str, index: int) -> Results:
        chunk = index // self.reel.chunk_length
        return self._opened(stage, chunk, file_version(self.reel.file(stage, chunk)))

    def current(self, views: Views, stage: str, index: int) -> Any:
        plan, results = views.plan, self.stored(stage, index)
        stamp = plan.stamp(stage, index)
        if results.notes.get(index, {}).get("stamp") == stamp:
            return results.record(index, STAGES[stage].record)
        if (record := self._computed.get(stamp)) is not None:
            return record
        if not STAGES[stage].needs or "detect" not in plan.spans:
            raise Unfinished(stage)
        needed = {name: self.current(views, name, index) for name in STAGES[stage].needs}
        return self._compute(views, stage, index, needed)

    def _compute(self, views: Views, stage: str, index: int, needed: Mapping[str, Any]) -> Any:
        plan = views.plan
        with self.computing:
            if (stamp := plan.stamp(stage, index)) not in self._computed:
                frames = plan.frame_window(self._cache, stage, index, views.edits)
                record = STAGES[stage].compute(frames, needed, plan.settings(stage, index))
                self._computed[stamp] = record
                if len(self._computed) > KEPT_RECORDS:
                    self._computed.popitem(last=False)
            return self._computed[stamp]


class CurrentViews(Views):
    """Raises `Unfinished` where a result is not there to be had."""

    def __init__(self, records: Records, plan: Plan) -> None:
        self._records = records
        super().__init__(records.reel, plan)

    def _record(self, stage: str, index: int) -> Any:
        return self._records.current(self, stage, index)
