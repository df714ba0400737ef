"""One frame of a report: its pictures, and a script that tells the page what is in them."""

from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from restore import runs as rows
from restore.media.viewing import viewable
from restore.pipeline.blotches import Blotch, blotches
from restore.pipeline.pictures import flow_colours
from restore.pipeline.plan import Plan
from restore.pipeline.stages import PROGRAMS
from restore.pipeline.views import Views
from restore.records import Mask, Motion
from restore.reel import Reel
from restore.report import sheets
from restore.report.choice import Room, blotch_need
from restore.report.folder import FRAMES, script

JPEG_QUALITY = 90  # keeps grain and the smallest specks
PNG_LEVEL = 2  # grain gains little from more
FLOW_SIDE = 320  # pixels at most; the colours are only a wash
ARROWS = 32  # at most, along the frame's longer side
KEPT = 5  # frames; one and its neighbours, with their repeats


class Summary(NamedTuple):
    """What the page must know of a frame before it loads it."""

    frame: int  # its index
    listed: list[dict[str, Any]]  # the repairs that have crops
    updates: dict[str, list[float]]  # by program


class Region(NamedTuple):
    """One repair."""

    blotch: Blotch
    runs: np.ndarray
    is_scratch: bool  # wholly or in part

    def facts(self) -> dict[str, Any]:
        return self.blotch._asdict() | {"scratch": self.is_scratch}


class FrameWriter:
    def __init__(self, reel: Reel, plan: Plan, folder: Path, room: Room) -> None:
        self.film, self.plan, self.room = reel.film, plan, room
        self.views, self.folder = Views(reel, plan), folder / FRAMES
        self._source = lru_cache(KEPT)(lambda i: self._viewable(self.views.original(i).pixels))

    def write(self, index: int, listed: bool) -> Summary:
        """`listed` is whether its repairs go in the list, as a repeat's need not."""
        facts: dict[str, Any] = {
            "index": index,
            "owner": self.plan.showings(index).start,
            "steps": self.plan.steps_on(index),
            "source": self._save(index, "source", self._source(index), self.room.lossless),
            "results": [],
            "repairs": [],
            "updates": {},
        }
        for k, frame in enumerate(self.views.finished(index) if facts["steps"] else ()):
            result = self._viewable(frame.pixels)
            facts["results"].append(self._save(index, f"result{k}", result, self.room.lossless))
        pictured = []
        if self.plan.dirt_stages:
            mask, repair = (self.views.record(stage, index) for stage in PROGRAMS[1:])
            motion = self.views.motion(index)
            regions, (after, patches) = _regions(mask), self._patched(index)
            facts |= patches | self._flow(index, motion)
            facts["repairs"] = [r.facts() | {"runs": r.runs.ravel().tolist()} for r in regions]
            facts["updates"] = {"flow": motion.updates, "remove": repair.updates}
            if listed and regions:
                pictured = self._crops(index, after, motion, regions[: self.room.crops])
        (self.folder / f"{self.film.numbers[index]:06d}.js").write_bytes(script("arrived", facts))
        return Summary(index, pictured, facts["updates"])

    def _viewable(self, pixels: np.ndarray) -> np.ndarray:
        return viewable(self.film.reshaped(pixels.shape), self.plan.timeline.tone, pixels)

    def _patched(self, index: int) -> tuple[np.ndarray, dict[str, Any]]:
        """The cleaned frame to look at, and what the page needs to make it from the source."""
        old, new = self.views.original(index).pixels, self.views.cleaned(index).pixels
        bits = f"u{old.itemsize}"  # since NaN equals nothing
        changed = (old.view(bits) != new.view(bits)).any(2)
        before = self._source(index)
        if not changed.any():
            return before, {}
        after = before.copy()
        after[changed] = self._viewable(new[changed][None])[0]
        tiles, sheet = sheets.patches(before, after, changed)
        lossless = self.room.lossless or sheet.size <= self.room.patch_samples
        return after, {"tiles": tiles, "patches": self._save(index, "patches", sheet, lossless)}

    def _crops(
        self, index: int, after: np.ndarray, motion: Motion, regions: list[Region]
    ) -> list[dict[str, Any]]:
        """Before, after, and the same piece of the scene in the two nearest frames."""
        fields = dict(zip(self.plan.cast(index).others[:2], motion.vectors, strict=False))
        neighbours, crops, listed = sorted(fields), [], []
        for place, region in enumerate(regions):
            window = sheets.window(region.blotch, region.runs, after.shape)
            own = [sheets.crop(picture, window) for picture in (self._source(index), after)]
            moved = {n: window.following(fields[n], motion.level) for n in neighbours}
            crops.append([*own, *(sheets.crop(self._source(n), moved[n]) for n in neighbours)])
            row = np.array(crops[-1])
            levels = [int(row.min(where=row > 0, initial=row.max())), int(row.max())]
            listed.append(region.facts() | {"place": place, "window": window, "levels": levels})
        shared = {
            "index": index,
            "owner": self.plan.showings(index).start,
            "sheet": self._save(index, "crops", sheets.laid_out(crops), self.room.lossless),
            "neighbours": neighbours,
        }
        return [each | shared for each in listed]

    def _flow(self, index: int, motion: Motion) -> dict[str, Any]:
        """To the next distinct frame, or at the end of a shot to the one before."""
        cast = self.plan.cast(index)
        if not cast.others:
            return {}
        which = cast.steps.index(1) if 1 in cast.steps else 0
        field = np.moveaxis(motion.vectors[which], 0, 2)
        skip, gap = (-(-max(field.shape[:2]) // most) for most in (FLOW_SIDE, ARROWS))
        # The negative of the reversed flow's colours has the same hues, and is black at rest.
        colours = 255 - flow_colours(-field[skip // 2 :: skip, skip // 2 :: skip])
        arrows = field[gap // 2 :: gap, gap // 2 :: gap]
        if not colours.size or not arrows.size:
            return {}
        flow = {
            "to": cast.others[which],
            "colours": self._save(index, "flow", colours, lossless=False),
            "longest": round(float(np.hypot(*motion.vectors[which]).max()), 1),
            "first": (gap // 2 + 0.5) * (1 << motion.level),
            "gap": gap << motion.level,
            "arrows": arrows.astype(float).round(1).tolist(),
        }
        return {"flow": flow}

    def _save(self, index: int, kind: str, picture: np.ndarray, lossless: bool) -> str:
        """Returns the picture's address in the page."""
        is_grey = self.film.colour == "grey" and (picture == picture[..., :1]).all()
        samples = np.ascontiguousarray(picture[..., 0] if is_grey else picture)
        name = f"{self.film.numbers[index]:06d}.{kind}.{'png' if lossless else 'jpg'}"
        if lossless:
            data = imagecodecs.png_encode(samples, level=PNG_LEVEL)
        else:
            data = imagecodecs.jpeg8_encode(samples, level=JPEG_QUALITY, subsampling="444")
        (self.folder / name).write_bytes(data)
        return f"{FRAMES}/{name}"


def _regions(mask: Mask) -> list[Region]:
    """The neediest first."""
    from restore.numerics.regions import connect

    order, starts, _ = connect(mask.runs)
    scratched = np.zeros(len(mask.runs), bool)
    if len(mask.scratches):
        scratched[rows.without(mask.runs, mask.dirt)[1]] = True
    found = [
        Region(blotch, mask.runs[own], bool(scratched[own].any()))
        for blotch, own in zip(blotches(mask), np.split(order, starts[1:-1]), strict=False)
    ]
    return sorted(found, key=lambda region: -blotch_need(region.blotch))
