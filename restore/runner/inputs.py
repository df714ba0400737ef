"""What a stage is given to compute one frame; see `restore.stage.Inputs`."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from restore.plan.plan import plain_tone
from restore.runner.views import Views
from restore.stage import R, Stage

if TYPE_CHECKING:
    from restore.numerics.picture import FrameWindow
    from restore.runner.frame_cache import FrameCache


class FrameInputs:
    def __init__(
        self,
        views: Views,
        cache: "FrameCache",
        stage: Stage,
        index: int,
        records: Mapping[Stage, Any],
    ) -> None:
        self._views, self._cache, self._records = views, cache, records
        self._plan, self._stage, self._index = views.plan, stage, index
        self.settings, self.tile = views.plan.settings(stage, index), cache.tile
        self.tone, self.encoding = views.plan.timeline.tone, plain_tone(views.store.film)

    @cached_property
    def frames(self) -> "FrameWindow":
        return self._plan.frame_window(self._cache, self._stage, self._index, self._views.edits)

    def record(self, stage: Stage[R]) -> R:
        return self._records[stage]

    def source(self) -> np.ndarray:
        return self._views.store.pixels(self._index)

    def pictures(self) -> list[np.ndarray]:
        return self._views.pictures(self._index, self._stage)

    def neighbours(self) -> list[tuple[int, np.ndarray]]:
        near = self._plan.sources(self._stage, self._index)
        return [(self._plan.time(n), self._views.pictures(n, self._stage)[0]) for n in near]

    def lost(self) -> tuple[bool, list[int]]:
        return self._plan.missing.is_rebuilt(self._index), self._plan.lost_times(self._index)
