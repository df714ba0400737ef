"""What the page is told of one frame, and its pictures, whether they are saved or served."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import imagecodecs
import numpy as np

from restore import runs as rows
from restore.media.text.lut import Lut
from restore.media.viewing import viewable
from restore.parallel.tile import Box
from restore.records import Mask, Motion, Tone
from restore.reel import Reel
from restore.review import sheets
from restore.review.facts import legible
from restore.review.regions import LEFT, REPAIRS, Region, regions
from restore.runner.pictures import flow_colours
from restore.runner.views import Views
from restore.stages import DETECT, REMOVE

JPEG_QUALITY = 90  # keeps grain and the smallest specks
PNG_LEVEL = 2  # grain gains little from more
FLOW_SIDE = 320  # pixels at most; the colours are only a wash
ARROWS = 32  # at most, along the frame's longer side
KEPT = 5  # frames; one and its neighbours, with their repeats

Save = Callable[[str, np.ndarray], str]  # takes a picture's name, and gives its address in the page


class Sources:
    """The source's frames as they are shown."""

    def __init__(self, reel: Reel, tone: Tone, lut: Lut | None) -> None:
        self.reel, self.tone, self.lut = reel, tone, lut
        self.pixels = lru_cache(KEPT)(reel.pixels)
        self.whole = lru_cache(KEPT)(lambda index: self.shown(self.pixels(index)))

    def shown(self, pixels: np.ndarray) -> np.ndarray:
        return viewable(self.reel.film.reshaped(pixels.shape), self.tone, pixels, self.lut)

    def cut_out(self, index: int, box: Box) -> np.ndarray:
        """For many parts of one frame."""
        return self.whole(index)[box.top : box.bottom, box.left : box.right]

    def read_part(self, index: int, box: Box) -> np.ndarray:
        """For one part each of many frames."""
        return self.shown(self.reel.pixels(index, box))


def encoded(picture: np.ndarray, lossless: bool, is_grey: bool) -> bytes:
    """PNG, or else JPEG. `is_grey` is whether it is worth testing for colour."""
    is_grey = is_grey and bool((picture[..., 1:] == picture[..., :1]).all())
    samples = np.ascontiguousarray(picture[..., 0] if is_grey else picture)
    if lossless:
        return bytes(imagecodecs.png_encode(samples, level=PNG_LEVEL))
    return bytes(imagecodecs.jpeg8_encode(samples, level=JPEG_QUALITY, subsampling="444"))


class FrameView:
    def __init__(self, views: Views, sources: Sources, index: int) -> None:
        self.views, self.sources, self.index = views, sources, index
        self.plan, self.film = views.plan, views.store.film

    @cached_property
    def mask(self) -> Mask:
        return self.views.record(DETECT, self.index)

    @cached_property
    def motion(self) -> Motion:
        return self.views.motion(self.index)

    @cached_property
    def repairs(self) -> list[Region]:
        return regions(self.mask)

    @cached_property
    def _repaired(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows and columns of the mask's pixels, and their new samples."""
        return *rows.coordinates(self.mask.runs), self.views.record(REMOVE, self.index).samples

    def plain_facts(self) -> dict[str, Any]:
        """What is known of a frame that has no results."""
        return {
            "index": self.index,
            "owner": self.plan.duplicates(self.index).start,
            "name": legible(self.film.names[self.index]) if self.film.names else "",
            "steps": [step.name for step in self.plan.steps_on(self.index)],
            "results": [],
            "repairs": [],
            "updates": {},
        }

    def repair_facts(self, save: Save) -> dict[str, Any]:
        updates = self.views.record(REMOVE, self.index).updates
        return {
            "repairs": [r.facts() | {"runs": r.runs.ravel().tolist()} for r in self.repairs],
            "updates": {"flow": self.motion.updates, "remove": updates},
            **self._patches(save),
            **self._flow(save),
        }

    def results(self) -> list[np.ndarray]:
        """The finished picture and any rebuilt after it, if the frame has whole-frame steps."""
        finished = self.views.finished(self.index) if self.plan.steps_on(self.index) else ()
        return [self.sources.shown(frame.pixels) for frame in finished]

    def repaired(self, before: np.ndarray, box: Box) -> np.ndarray:
        """A part of the source as it is shown, with the repairs laid on a copy."""
        y, x, samples = self._repaired
        inside = (box.top <= y) & (y < box.bottom) & (box.left <= x) & (x < box.right)
        after = before.copy()
        if inside.any():
            alpha = (0, 0), (0, self.film.channels - samples.shape[1])
            shown = self.sources.shown(np.pad(samples[inside], alpha)[None])
            after[y[inside] - box.top, x[inside] - box.left] = shown[0]
        return after

    def crops(
        self, region: Region, read: Callable[[int, Box], np.ndarray], kind: str = REPAIRS
    ) -> tuple[list[np.ndarray], dict[str, Any]]:
        """Before, after if it was repaired, and the same piece of the scene in nearby frames."""
        shape, others = self.film.shape[:2], self.plan.references(self.index).others
        window = sheets.window(region.blotch, region.runs, shape)
        before = read(self.index, box := window.box(shape))
        own = [before] if kind == LEFT else [before, self.repaired(before, box)]
        row = [sheets.crop(picture, window) for picture in own]
        fields = dict(zip(others[: sheets.CROPS - len(own)], self.motion.vectors, strict=False))
        for other in sorted(fields):
            moved = window.following(fields[other], self.motion.level, shape)
            row.append(sheets.crop(read(other, moved.box(shape)), moved))
        values = np.array(row)
        levels = [int(values.min(where=values > 0, initial=values.max())), int(values.max())]
        return row, {"window": window, "levels": levels, "neighbours": sorted(fields)}

    def _patches(self, save: Save) -> dict[str, Any]:
        """What the page needs to make the cleaned frame from the source."""
        y, x, samples = self._repaired
        old = np.ascontiguousarray(self.sources.pixels(self.index)[y, x, : samples.shape[1]])
        bits = f"u{old.itemsize}"  # since NaN equals nothing
        if not (differs := (old.view(bits) != samples.view(bits)).any(1)).any():
            return {}
        before = self.sources.whole(self.index)
        after = self.repaired(before, Box(0, self.film.height, 0, self.film.width))
        tiles, sheet = sheets.patches(before, after, y[differs], x[differs])
        return {"tiles": tiles, "patches": save("patches", sheet)}

    def _flow(self, save: Save) -> dict[str, Any]:
        """To the next distinct frame, or at the end of a shot to the one before."""
        references, motion = self.plan.references(self.index), self.motion
        if not references.others:
            return {}
        which = references.offsets.index(1) if 1 in references.offsets else 0
        field = np.moveaxis(motion.vectors[which], 0, 2)
        skip, gap = (-(-max(field.shape[:2]) // most) for most in (FLOW_SIDE, ARROWS))
        # The negative of the reversed flow's colours has the same hues, and is black at rest.
        colours = 255 - flow_colours(-field[skip // 2 :: skip, skip // 2 :: skip])
        arrows = field[gap // 2 :: gap, gap // 2 :: gap]
        if not colours.size or not arrows.size:
            return {}
        flow = {
            "to": references.others[which],
            "colours": save("flow", colours),
            "longest": round(float(np.hypot(*motion.vectors[which]).max()), 1),
            "first": (gap // 2 + 0.5) * (1 << motion.level),
            "gap": gap << motion.level,
            "arrows": arrows.astype(float).round(1).tolist(),
        }
        return {"flow": flow}
