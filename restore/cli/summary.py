"""A reel's description, for people."""

from typing import Any

from restore.cli.display import counted
from restore.stage import Stage

MOST_LISTED = 12  # frame numbers in a line; --json has them all


def reel_summary(facts: dict[str, Any]) -> str:
    size = f"{facts['width']}x{facts['height']}, {facts['bits']}-bit {facts['colour']}"
    lines = [
        ("source", facts["source"] + " (linked, not copied)" * facts["linked"]),
        ("frames", f"{facts['frames']:,} ({facts['first']}-{facts['last']}), {size}"),
        ("scan", scan_summary(facts)),
        ("cuts", listed(facts["cuts"])),
        ("repeats", listed(facts["repeats"])),
        *((name, listed(facts[name])) for name in ("gaps", "damaged", "rebuilt") if facts[name]),
        *((name, _stage(name, stage)) for name, stage in facts["stages"].items()),
        ("dirt", f"{counted(facts['blotches'], 'blotch')}, {facts['masked_pixels']:,} pixels"),
    ]
    edits = [counted(facts["corrections"], "correction")] * bool(facts["corrections"])
    for kind, frames in facts["painted"].items():
        edits.append(f"--{kind.replace('_', '-')} on {counted(frames, 'frame')}")
    if edits:
        lines.append(("edits", "; ".join(edits)))
    if facts["gate_dirt"]:
        lines.append(("gate dirt", gate_summary(facts["gate_dirt"])))
    if older := older_summary(facts["older_frames"], facts["survey"]["older"]):
        lines.append(("older", older))
    return "\n".join(f"{label:10}{text}" for label, text in lines)


def scan_summary(facts: dict[str, Any]) -> str:
    area, asked = facts["picture_area"], facts["scan_settings"]
    where = f"picture area {','.join(map(str, area.values()))}" if area else "the whole frame"
    how = {name: "" if value == "auto" else " (as given)" for name, value in asked.items()}
    return f"{facts['encoding']}{how['encoding']}; {where}{how['picture_area']}"


def gate_summary(marks: list[dict[str, Any]]) -> str:
    form = "{left},{top},{width},{height} in frames {first}-{last}"
    places = [form.format(**mark) + " (repaired)" * mark["repaired"] for mark in marks]
    remedy = "" if all(mark["repaired"] for mark in marks) else "; --gate-dirt repairs such marks"
    return f"at {listed(places)}{remedy}"


def older_summary(frames: int, survey: bool) -> str:
    """What earlier revisions of the methods have made; empty if nothing."""
    parts = [counted(frames, "frame")] * bool(frames) + ["the survey"] * survey
    return f"{' and '.join(parts)}; `restore run` with --recompute redoes that" if parts else ""


def listed(numbers: list[Any]) -> str:
    more = f" and {len(numbers) - MOST_LISTED:,} more" if len(numbers) > MOST_LISTED else ""
    return (", ".join(map(str, numbers[:MOST_LISTED])) or "none") + more


def _stage(name: str, stage: dict[str, Any]) -> str:
    def changes(settings: dict[str, Any]) -> str:
        if Stage.named(name).is_step:
            return " ".join(map(str, settings["arguments"])) or ("on" if settings["on"] else "off")
        differing = Stage.named(name).settings(**settings).changes()
        return ", ".join(f"{key} {value}" for key, value in differing.items()) or "default settings"

    text = stage["state"]
    if stage["frames_done"]:
        text += f": {counted(stage['frames_done'], 'frame')} in {stage['compute_seconds']:.1f} s"
    if stage.get("older_frames"):
        text += f", {stage['older_frames']:,} by an older method"
    text += f"; {changes(stage['settings'])}"
    for other in stage.get("exceptions", ()):
        text += f"; frames {other['first']}-{other['last']}: {changes(other['settings'])}"
    return text
