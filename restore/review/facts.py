"""What the page is told of the whole reel. Frames go by index."""

import json
from dataclasses import asdict
from fractions import Fraction
from importlib import resources
from typing import Any

from restore.media.presentation import TURNS
from restore.media.text.corrections import LONGEST_RANGE
from restore.media.text.lut import Lut
from restore.media.timing import DEFAULT_RATE
from restore.media.viewing import mapping
from restore.plan.plan import Plan
from restore.reel import Reel
from restore.review import sheets
from restore.strokes import LONGEST_PATH, MOST_POINTS, WIDEST_BRUSH
from restore.version import VERSION

SIGNATURE = "film-restore report"  # near the start of every text file, so that it is known again
INDEX, DATA = "index.html", "reel.js"
LARGEST_EXACT = 2**53  # of JavaScript's numbers; frames numbered by the clock can pass it


def page_files() -> dict[str, bytes]:
    files = (resources.files("restore.review") / "page").iterdir()
    return {f.name: f.read_bytes() for f in files if f.name.endswith((".html", ".css", ".js"))}


def script(start: str, data: Any) -> bytes:
    """Data as a script, since a page that is opened from disk may load nothing else."""
    return f"// {SIGNATURE}\n{start}({json.dumps(data, separators=(',', ':'))});\n".encode("ascii")


def legible(text: str) -> str:
    """With the bytes of a name that are not UTF-8 written as \\xNN."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def reel_facts(reel: Reel, plan: Plan, lut: Lut | None) -> dict[str, Any]:
    film, timeline, shown = reel.film, plan.timeline, reel.film.presentation
    return {
        "identity": f"reel-{reel.identity}",
        "path": legible(str(reel.path)),
        "version": VERSION,
        "source": legible(film.path),
        **{name: getattr(film, name) for name in ("width", "height", "bits", "colour")},
        "turn": TURNS[shown.orientation],
        "aspect": float(Fraction(shown.aspect or 1)),
        "rate": float(Fraction(shown.rate or DEFAULT_RATE)),
        "mapping": legible(mapping(film, plan.display_tone, lut)),
        "hasDirt": bool(plan.dirt_stages),
        "hasSteps": bool(plan.steps),
        "tile": sheets.TILE,
        "cropSide": sheets.CROP_SIDE,
        "limits": {
            "brush": WIDEST_BRUSH,
            "points": MOST_POINTS,
            "path": LONGEST_PATH,
            "range": LONGEST_RANGE,
        },
        "numbers": [n if n < LARGEST_EXACT else str(n) for n in film.numbers],
        "cuts": timeline.shot_starts,
        "repeats": sorted(timeline.copies),
        "lost": timeline.damaged,
        "rebuilt": plan.missing.rebuilt_at,
        **plan_facts(plan),
    }


def plan_facts(plan: Plan) -> dict[str, Any]:
    """What an operator can change: the settings from each frame on, and the corrections."""
    spans = {
        stage.name: plan.spans.get(stage) or [(0, plan.settings(stage, 0))]
        for stage in (*plan.dirt_stages, *plan.steps)
    }
    settings = {name: [(start, asdict(each)) for start, each in spans[name]] for name in spans}
    return {"settings": settings, "held": _held(plan)}


def _held(plan: Plan) -> list[dict[str, Any]]:
    """Each correction once for every unbroken range of frames that has it."""
    listed: list[dict[str, Any]] = []
    open_ranges: dict[Any, dict[str, Any]] = {}
    for index in sorted(plan.corrections):
        duplicates = plan.duplicates(index)
        for correction in plan.corrections[index]:
            entry = open_ranges.get(correction)
            if entry is None or entry["last"] < duplicates.start - 1:
                entry = open_ranges[correction] = {
                    "owner": duplicates.start,
                    **correction._asdict(),
                }
                entry.pop("origin", None)
                listed.append(entry)
            entry["last"] = duplicates.stop - 1
    return listed
