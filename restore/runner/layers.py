"""A frame's picture, layer by layer: the source, its repairs, then each whole-frame step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from restore import runs as rows
from restore.errors import InputError
from restore.parallel.tile import Tile
from restore.plan.plan import Plan
from restore.records import Drawn, Mask, Repair, Tone
from restore.steps import REBUILD, STEPS


def repaired(pixels: np.ndarray, mask: Mask, repair: Repair) -> np.ndarray:
    """Lay a repair on a frame, in place. No other pixel, and no alpha, is written to."""
    y, x = rows.coordinates(mask.runs)
    pixels[y, x, : repair.samples.shape[1]] = repair.samples
    return pixels


class Layers:
    """`read` gives a copy of a frame, `record` a stage's result, and `tone` is the encoding's."""

    def __init__(
        self,
        plan: Plan,
        read: Callable[[int], np.ndarray],
        record: Callable[[str, int], Any],
        tone: Tone,
    ) -> None:
        self.plan, self.read, self.record, self.tone = plan, read, record, tone

    def cleaned(self, index: int) -> np.ndarray:
        if not self.plan.dirt_stages:
            return self.read(index)
        return repaired(
            self.read(index), self.record("detect", index), self.record("remove", index)
        )

    def pictures(self, index: int, before: str | None = None) -> list[np.ndarray]:
        """The frame, and any rebuilt in a gap after it: finished, or as a step gets them."""
        plan, steps = self.plan, self.plan.steps_on(index, before)
        if steps and STEPS[steps[-1]].drawn:
            return list(self.record(steps[-1], index).pictures)
        pixels = self.cleaned(index)
        for step in steps:
            window, place = plan.window(step, index)
            records, times = [self.record(step, n) for n in window], list(map(plan.time, window))
            picture = plan.timeline.scan.cropped(pixels)
            changed = STEPS[step].module.apply(picture, plan.timeline.tone, records, times, place)
            if plan.timeline.scan.area:
                picture[...] = changed
            else:
                pixels = changed
        return [pixels]

    def drawn(self, step: str, index: int, tile: Tile) -> Drawn:
        draw, plan = STEPS[step].module.draw, self.plan
        if step != REBUILD:
            arguments = plan.settings(step, index).arguments
            pictures = [
                draw(each, self.tone, arguments, tile) for each in self.pictures(index, step)
            ]
            return Drawn(np.stack(pictures))
        sources, numbers = plan.sources(index), plan.missing.rebuilt_at[index]
        frames = [self.pictures(n, step)[0] for n in sources]
        pictures = [] if plan.numbers[index] in numbers else self.pictures(index, step)
        for number in numbers:
            times = [plan.time(n) - plan.time(index, number) for n in sources]
            # A shot that is lost whole has nothing to be rebuilt from.
            pictures.append(draw(frames, times, plan.timeline.tone) if frames else self.read(index))
        return Drawn(np.stack(pictures))


def shape_after(plan: Plan, shape: tuple[int, ...], tone: Tone) -> tuple[int, ...]:
    """The shape that the drawn steps leave frames in. Refuses a step that does not fit them."""
    for name in plan.steps:
        if STEPS[name].drawn and name != REBUILD:
            shapes = {
                tuple(STEPS[name].module.shape_after(shape, tone, plan.settings(name, n).arguments))
                for n, _ in plan.spans[name]
            }
            if len(shapes) > 1 or (shapes != {shape} and _has_blanks(plan)):
                raise InputError(f"--{name} changes the frames' shape, so it must take them all")
            (shape,) = shapes
    return shape


def _has_blanks(plan: Plan) -> bool:
    return not {plan.numbers[n] for n in plan.timeline.damaged}.issubset(plan.missing.lost)
