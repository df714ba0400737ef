"""Keeping the timeline, the plan and the corrections in the reel."""

from dataclasses import asdict
from typing import Any

from restore.errors import InputError
from restore.plan.plan import Corrections, Plan
from restore.records import Area, Correction, Curve, Tone
from restore.reel import Reel
from restore.revisions import FIRST
from restore.settings import ScanSettings
from restore.stage import Stage
from restore.stages import PROGRAMS, STAGES
from restore.strokes import Stroke
from restore.survey.marks import GateMark
from restore.survey.scan import Scan
from restore.survey.timeline import Timeline

START_OVER = "put back a copy of it, or move it out of the reel and"


def save_timeline(reel: Reel, timeline: Timeline) -> None:
    asked, *found = timeline.scan
    reel.put_note("timeline", asdict(timeline) | {"scan": [asked.changes(), *found]})


def save_plan(reel: Reel, plan: Plan, old: Plan) -> None:
    """Corrections are people's work, so they have a file of their own."""
    if plan.corrections != old.corrections:
        reel.put_note("corrections", _packed(plan.corrections))
    if (noted := _noted(plan)) != _noted(old):
        reel.put_note("plan", noted)


def load_plan(reel: Reel) -> Plan:
    mend = f"`{reel.command('ingest', reel.film.path)}`"
    if (surveyed := reel.note("timeline", f"{mend} mends it")) is None:
        raise InputError(f"{reel.path}: is not fully ingested; {mend} finishes it")
    noted = reel.note("plan", f"{START_OVER} give the programs their settings again") or {}
    corrections = reel.note("corrections", f"{START_OVER} apply the corrections again") or ()
    spans = {
        _stage(reel, name, stored): [(n, Stage.named(name).settings(**each)) for n, each in stored]
        for name, stored in noted.get("spans", {}).items()
    }
    revisions = noted.get(
        "revisions", {each.name: [(0, FIRST)] for each in PROGRAMS} if noted else {}
    )
    return Plan(
        _timeline(surveyed),
        reel.film.numbers,
        spans,
        None if noted.get("cuts") is None else tuple(noted["cuts"]),
        tuple(noted.get("seams", ())),
        {kind: dict(keys) for kind, keys in noted.get("painted", {}).items()},
        _unpacked(corrections),
        {
            Stage.named(name): [(start, n) for start, n in stored]
            for name, stored in revisions.items()
        },
    )


def _packed(held: Corrections) -> Any:
    """A stroke may hold for thousands of frames, so they name it by its place in a table."""
    strokes: dict[Stroke, int] = {}

    def entry(each: Correction | Stroke) -> Correction | int:
        return strokes.setdefault(each, len(strokes)) if isinstance(each, Stroke) else each

    frames = [(index, list(map(entry, held[index]))) for index in sorted(held)]
    return {"strokes": [each[:-1] for each in strokes], "frames": frames} if strokes else frames


def _unpacked(noted: Any) -> Corrections:
    noted = noted if isinstance(noted, dict) else {"strokes": (), "frames": noted}
    strokes = [Stroke(*each) for each in noted["strokes"]]
    return {
        index: tuple(strokes[each] if isinstance(each, int) else Correction(*each) for each in held)
        for index, held in noted["frames"]
    }


def _noted(plan: Plan) -> dict[str, Any]:
    spans = {
        stage.name: [(start, settings.changes()) for start, settings in stage_spans]
        for stage, stage_spans in plan.spans.items()
    }
    painted = {kind: sorted(keys.items()) for kind, keys in plan.painted.items() if keys}
    return {
        "spans": spans,
        "cuts": plan.own_cuts,
        "seams": plan.hidden_cuts,
        "painted": painted,
        "revisions": {stage.name: plan.film_revisions(stage) for stage in PROGRAMS},
    }


def _timeline(noted: dict[str, Any]) -> Timeline:
    black, white, full, colour, cell, *_ = noted["tone"]
    repeats, cuts, gaps, damaged = (tuple(noted[n]) for n in ("repeats", "cuts", "gaps", "damaged"))
    tone, revision = Tone(black, white, full, colour, tuple(cell)), noted.get("revision", FIRST)
    jumps = tuple((index, down, across) for index, down, across in noted.get("jumps", ()))
    asked, area, curve, peak = noted.get("scan", ({}, None, None, 0.0))
    scan = Scan(
        ScanSettings(**asked),
        area and Area(*area),
        curve and Curve(curve[0], tuple(curve[1]), tuple(curve[2])),
        peak,
    )
    marks = tuple(GateMark(*each) for each in noted.get("gate_dirt", ()))
    return Timeline(
        noted["count"], tone, repeats, cuts, gaps, damaged, revision, scan, jumps, marks
    )


def _stage(reel: Reel, name: str, spans: list[tuple[int, dict[str, Any]]]) -> Stage:
    for stage in STAGES:
        if stage.name == name and all(each.keys() <= stage.settings.names() for _, each in spans):
            return stage
    raise InputError(f"{reel.path}: has settings from a newer film-restore; install that one")
