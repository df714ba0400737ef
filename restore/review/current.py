"""A reel's results as its plan now has them, while other processes are writing to it."""

import os
import threading
from collections import OrderedDict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from restore.parallel.tile import Tile
from restore.plan.plan import Plan, plain_tone
from restore.plan.storage import load_plan
from restore.reel import Reel
from restore.reel.results import Results
from restore.runner.inputs import FrameInputs
from restore.runner.views import Views
from restore.stage import Stage
from restore.stages import DETECT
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

    def current(self, views: Views, stage: Stage, index: int) -> Any:
        plan, results = views.plan, self.stored(stage.name, index)
        stamp = plan.stamp(stage, index)
        if results.notes.get(index, {}).get("stamp") == stamp:
            return results.record(index, stage.record)
        if (record := self._computed.get(stamp)) is not None:
            return record
        if not stage.needs or DETECT not in plan.spans:
            raise Unfinished(stage.name)
        needed = {each: self.current(views, each, index) for each in stage.needs}
        return self._compute(views, stage, index, needed)

    def _compute(self, views: Views, stage: Stage, index: int, needed: Mapping[Stage, Any]) -> Any:
        plan = views.plan
        with self.computing:
            if (stamp := plan.stamp(stage, index)) not in self._computed:
                record = stage.compute(FrameInputs(views, self._cache, stage, index, needed))
                self._computed[stamp] = record
                if len(self._computed) > KEPT_RECORDS:
                    self._computed.popitem(last=False)
            return self._computed[stamp]


class CurrentViews(Views):
    """Raises `Unfinished` where a result is not there to be had."""

    def __init__(self, records: Records, plan: Plan) -> None:
        self._records = records
        super().__init__(records.reel, plan)

    def _record(self, stage: Stage, index: int) -> Any:
        return self._records.current(self, stage, index)
