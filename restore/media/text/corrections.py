"""The corrections file: a table that the report saves, and that people also type."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from restore.errors import InputError
from restore.media.film import Film
from restore.media.text.plain import COMMENT, read_text
from restore.records import Correction
from restore.strokes import Stroke

COLUMNS = ("frame", "action", "left", "top", "width", "height")
OPTIONAL = ("last", "brush", "path")  # the end of a range of frames; a stroke in place of the box
ACTIONS = ("reject", "repair", "withdraw", "protect")
ALIASES = {"x": "left", "y": "top", "w": "width", "h": "height"}
PREFIX = "reel-"  # keeps a spreadsheet from taking an identity for a number
MOST_ROWS = 200_000  # counting each frame of a range
LONGEST_RANGE = 10_000  # frames


class Row(NamedTuple):
    where: str  # the file and the line
    frame: int  # an index
    correction: Correction | Stroke
    last: int  # the index of the last frame that it holds for

    @property
    def frames(self) -> range:
        return range(self.frame, self.last + 1)

    def within(self, indices: range) -> "Row":
        first, last = max(self.frame, indices.start), min(self.last, indices.stop - 1)
        return self._replace(frame=first, last=last)


def read_corrections(path: str, film: Film, identity: str) -> list[Row]:
    """Columns are found by their headings; with none, they are taken in the order of COLUMNS."""
    indices = {number: index for index, number in enumerate(film.numbers)}
    names: list[str] | None = None
    rows: list[Row] = []
    count = 0
    for line, cells in _table(path):
        where = f"{path}: line {line}"
        headings = [ALIASES.get(word := cell.lower(), word) for cell in cells]
        if "frame" in headings and "action" in headings:
            names = headings
            if odd := [name for name in COLUMNS if names.count(name) != 1]:
                raise InputError(f"{where}: needs one column {odd[0]!r}, of {', '.join(COLUMNS)}")
            continue
        if not (names or rows or set(headings) & set(ACTIONS) or cells[0].isdigit()):
            continue  # a title
        plain = ["reel"] * headings[0].startswith(PREFIX) + [*COLUMNS]
        row = dict(zip(names or plain, cells, strict=False))
        if row.get("reel", "").lower() not in ("", identity, PREFIX + identity):
            raise InputError(
                f"{where}: is for another reel ({row['reel'][:40]!r}, not {PREFIX + identity})"
            )
        rows.append(parse_row(where, row, film, indices))
        if (count := count + len(rows[-1].frames)) > MOST_ROWS:
            raise InputError(f"{path}: has more than the limit of {MOST_ROWS:,} corrections")
    if names is None and not rows:
        raise InputError(f"{path}: holds no corrections; each line needs {', '.join(COLUMNS)}")
    return rows


def corrections_text(rows: Iterable[Row], film: Film, identity: str) -> str:
    """The file for these corrections. It has the optional columns only if one needs them."""
    table = [named_cells(row, film) | {"reel": PREFIX + identity} for row in rows]
    names = ["reel", *COLUMNS, *OPTIONAL * any(cells.keys() & OPTIONAL for cells in table)]
    lines = [names, *([str(cells.get(name, "")) for name in names] for cells in table)]
    return "\n".join(map(",".join, lines))


def named_cells(row: Row, film: Film) -> dict[str, int | str]:
    cells = {"frame": film.numbers[row.frame], **row.correction._asdict()}
    cells.pop("origin", None)
    return cells | ({"last": film.numbers[row.last]} if row.last != row.frame else {})


def _table(path: str) -> Iterable[tuple[int, list[str]]]:
    text = read_text(path)
    lines = [
        line for line in text.splitlines() if re.search(r"\w", line) and not COMMENT.match(line)
    ]
    telling = next((s for s in lines if re.search("|".join(("action", *ACTIONS)), s, re.I)), "")
    mark = max(",;\t|", key=telling.count)
    if mark not in telling:
        text, mark = re.sub(r"(?m)^ +", "", text), " "
    table = csv.reader(io.StringIO(text, newline=""), delimiter=mark, skipinitialspace=True)
    try:
        for row in table:
            cells = [cell.strip() for cell in row]
            if any(re.search(r"\w", cell) for cell in cells) and not COMMENT.match(cells[0]):
                yield table.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}: line {table.line_num}: is not a table ({error})") from error


def parse_row(where: str, cells: Mapping[str, str], film: Film, indices: Mapping[int, int]) -> Row:
    """`cells` go by their headings, and `indices` by the frames' numbers."""

    def whole_number(name: str) -> int:
        sign = "-?" if name in ("frame", "last") and film.numbers[0] < 0 else ""
        pattern = rf"['+]?({sign}\d{{1,18}})(?:[.,]0{{1,2}})?(?:\s*#.*)?"
        if not (match := re.fullmatch(pattern, cells[name])):
            raise InputError(f"{where}: {name} is {cells[name][:40]!r}; give a plain whole number")
        return int(match[1])

    def index(name: str) -> int:
        if (number := whole_number(name)) not in indices:
            span = f"{film.numbers[0]}-{film.numbers[-1]}"
            raise InputError(f"{where}: the film has no frame {number}; its frames are {span}")
        return indices[number]

    is_stroke = cells.get("brush") and cells.get("path")
    needed = COLUMNS[:2] if is_stroke else COLUMNS
    if absent := [name for name in needed if not cells.get(name)]:
        raise InputError(f"{where}: has no {absent[0]}; each line needs {', '.join(COLUMNS)}")
    if (action := cells["action"].lower()) not in ACTIONS:
        choices = ", ".join(ACTIONS)
        raise InputError(f"{where}: the action is {action[:40]!r}; choose from {choices}")
    first, last = index("frame"), index("last" if cells.get("last") else "frame")
    if not 0 <= last - first < LONGEST_RANGE:
        raise InputError(f"{where}: a range runs forwards, over {LONGEST_RANGE:,} frames at most")
    if cells.get("brush") or cells.get("path", "").startswith("M"):
        if not is_stroke or action == "reject":
            raise InputError(f"{where}: a stroke needs a brush and a path, and cannot reject")
        brush = whole_number("brush")
        try:
            stroke = Stroke.along(action, cells["path"], brush, film.shape[:2])
        except ValueError as error:
            raise InputError(f"{where}: {error}") from error
        return Row(where, first, stroke, last)
    left, top, width, height = map(whole_number, COLUMNS[2:])
    size = min(width, film.width - left), min(height, film.height - top)
    if min(size) <= 0:
        raise InputError(
            f"{where}: the box is empty, or outside the {film.width}x{film.height} frame"
        )
    return Row(where, first, Correction(action, left, top, *size), last)
