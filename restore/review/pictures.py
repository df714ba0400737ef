"""The pictures of a frame that the server makes on request."""

from base64 import b64encode
from contextlib import suppress
from typing import Any

import numpy as np

from restore import runs as rows
from restore.media import Film
from restore.media.viewing import resized
from restore.parallel.tile import Box
from restore.reel.files import is_there
from restore.reel.reel import FRAMES
from restore.review import sheets
from restore.review.current import Unfinished
from restore.review.frames import FrameView, encoded
from restore.review.regions import Region
from restore.runner.blotches import Blotch

LOSSLESS_SAMPLES = 1_500_000  # in a picture; PNG takes too long over more
LOSSLESS_PATCHES = 9_000_000
PROXY_VIEWS = ("before", "after", "wipe", "result")


def is_lossless(film: Film) -> bool:
    return film.height * film.width * (1 if film.colour == "grey" else 3) <= LOSSLESS_SAMPLES


def compressed(frame: FrameView, picture: np.ndarray, most: int) -> tuple[bytes, str]:
    """The file and its media type: lossless up to so many samples."""
    is_grey = frame.film.colour == "grey"
    lossless = picture.size <= most * (3 if is_grey else 1)
    return encoded(picture, lossless, is_grey), "image/png" if lossless else "image/jpeg"


def frame_facts(frame: FrameView) -> dict[str, Any]:
    """With its pictures inline, but for the source, which no correction changes."""

    def inline(kind: str, picture: np.ndarray) -> str:
        most = {"flow": 0, "patches": LOSSLESS_PATCHES}.get(kind, LOSSLESS_SAMPLES)
        return _address(*compressed(frame, picture, most))

    facts = frame.plain_facts()
    if not _is_ingested(frame):
        return facts | {"unfinished": "ingest"}
    facts["source"] = f"sources/{frame.index}"
    try:
        if frame.plan.dirt_stages:
            facts |= frame.repair_facts(inline)
        facts["results"] = [inline("result", picture) for picture in frame.results()]
    except Unfinished as stage:
        facts["unfinished"] = str(stage)
    return facts


def crop_facts(frame: FrameView, kind: str, box: Box, known: list[Region]) -> dict[str, Any]:
    """A list's row of crops. The region may have left those `known` since it was listed."""
    runs = rows.from_box(*box)
    blotch = Blotch(box.left, box.top, *box.shape[::-1], rows.area(runs), "dark", 0.0)
    alike = (each for each in known if each.blotch[:4] == blotch[:4])
    region = next(alike, Region(blotch, runs, False, 0.0))
    row, about = frame.crops(region, frame.sources.read_part, kind)
    sheet = _address(*compressed(frame, sheets.laid_out([row]), LOSSLESS_SAMPLES))
    return about | {"sheet": sheet, "place": 0}


def proxy(frame: FrameView, view: str, box: Box, shape: tuple[int, int]) -> tuple[np.ndarray, bool]:
    """A part of the frame at the screen's size, for playing, and whether its results were there.

    For the wipe, after lies below before.
    """
    if not _is_ingested(frame):
        return np.zeros((shape[0] * (1 + (view == "wipe")), shape[1], 3), np.uint8), False
    before = after = frame.sources.read_part(frame.index, box)
    is_finished = view == "before"
    with suppress(Unfinished):
        if view != "before":
            wants_steps = view == "result" or not frame.plan.dirt_stages
            if results := frame.results() if wants_steps else []:
                whole = resized(results[0], frame.film.shape[:2])
                after = whole[box.top : box.bottom, box.left : box.right]
            elif frame.plan.dirt_stages:
                after = frame.repaired(before, box)
            is_finished = True
    sides = [before, after] if view == "wipe" else [after]
    return np.vstack([resized(side, shape) for side in sides]), is_finished


def _is_ingested(frame: FrameView) -> bool:
    reel = frame.sources.reel
    return is_there(reel.file(FRAMES, frame.index // reel.chunk_length))


def _address(data: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{b64encode(data).decode()}"
