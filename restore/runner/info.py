"""A reel described in plain data."""

from dataclasses import asdict
from typing import Any

from restore.plan.plan import Plan
from restore.plan.status import Tally, tally
from restore.plan.storage import load_plan
from restore.reel import Reel
from restore.stage import Stage
from restore.stages import DETECT, PROGRAMS
from restore.survey.scan import AS_IT_IS


def describe(reel: Reel) -> dict[str, Any]:
    """Frames are named by the source's own numbers."""
    film, numbers = reel.film, reel.film.numbers
    plan = load_plan(reel) if reel.note("timeline") else None
    shown = [*PROGRAMS, *(plan.steps if plan else ())]
    tallies = {stage: Tally() for stage in (None, *shown)}
    for chunk in reel.chunks():  # all stages at once, while the plan remembers their stamps
        for stage in tallies:
            tallies[stage] += tally(reel, plan, stage, range(len(film)), [chunk])
    stages = {}
    for stage in shown:
        defaults = {"settings": asdict(stage.settings())}
        settings = _settings(plan, stage, numbers) if plan else defaults
        older = {} if stage.is_step else {"older_frames": len(tallies[stage].older)}
        stages[stage.name] = _state(tallies[stage]) | settings | older
    timeline = plan and plan.timeline
    return {
        "format": reel.format,
        "source": film.path,
        "linked": reel.linked,
        "frames": len(film),
        "first": numbers[0],
        "last": numbers[-1],
        **{name: getattr(film, name) for name in ("height", "width", "channels", "bits", "colour")},
        **describe_scan(reel, plan),
        "cuts": [numbers[index] for index in timeline.shot_starts] if timeline else [],
        "repeats": [numbers[index] for index in sorted(timeline.copies)] if timeline else [],
        "gaps": [numbers[index] for index in timeline.gaps] if timeline else [],
        "damaged": [numbers[index] for index in plan.surveyed.damaged] if plan else [],
        "gate_dirt": describe_gate_dirt(plan) if plan else [],
        "rebuilt": list(plan.missing.lost) if plan else [],
        "corrections": sum(map(len, plan.corrections.values())) if plan else 0,
        "painted": {kind: len(keys) for kind, keys in plan.painted.items()} if plan else {},
        "blotches": tallies[DETECT].counts["blotches"],
        "masked_pixels": tallies[DETECT].counts["pixels"],
        "older_frames": len(set().union(*(each.older for each in tallies.values()))),
        "survey": _state(tallies[None]) | {"older": plan is not None and plan.surveyed.is_older},
        "stages": stages,
    }


def _state(tally: Tally) -> dict[str, Any]:
    return {
        "state": tally.state,
        "frames_done": tally.counts["done"],
        "compute_seconds": round(tally.compute_seconds, 4),
        "versions": sorted(tally.versions),
        "revisions": sorted(tally.revisions),
    }


def describe_scan(reel: Reel, plan: Plan | None) -> dict[str, Any]:
    asked, area, curve, _ = plan.surveyed.scan if plan else AS_IT_IS
    usual = "linear" if reel.film.dtype.startswith("float") else "video"
    return {
        "encoding": curve.encoding if curve else usual,
        "picture_area": area
        and {"left": area.left, "top": area.top, "width": area.shape[1], "height": area.shape[0]},
        "scan_settings": asdict(asked),
    }


def describe_gate_dirt(plan: Plan) -> list[dict[str, Any]]:
    """`repaired` says whether the option is on for all of a mark's frames."""
    return [
        {
            "first": plan.numbers[mark.first],
            "last": plan.numbers[mark.last],
            **{name: getattr(mark, name) for name in ("left", "top", "width", "height")},
            "repaired": all(
                plan.settings(DETECT, n).gate_dirt for n in range(mark.first, mark.last + 1)
            ),
        }
        for mark in plan.surveyed.gate_dirt
    ]


def _settings(plan: Plan, stage: Stage, numbers: tuple[int, ...]) -> dict[str, Any]:
    """The settings of the longest stretch of frames, and the stretches that have others."""
    starts = [start for start, _ in plan.spans.get(stage, [])] or [0]
    stretches = [range(a, b) for a, b in zip(starts, [*starts[1:], len(numbers)], strict=True)]
    usual = plan.settings(stage, max(stretches, key=len).start)
    exceptions = [
        {"first": numbers[stretch[0]], "last": numbers[stretch[-1]], "settings": asdict(settings)}
        for stretch in stretches
        if (settings := plan.settings(stage, stretch.start)) != usual
    ]
    return {"settings": asdict(usual), "exceptions": exceptions}
