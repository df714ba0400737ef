"""The corrections file: a table that the report saves, and that people also type."""

import csv
import io
import re
from collections.abc import Iterable
from typing import NamedTuple

from restore.errors import InputError
from restore.media.film import Film
from restore.media.text import COMMENT, read_text
from restore.records import Correction

COLUMNS = ("frame", "action", "left", "top", "width", "height")
ACTIONS = ("reject", "repair", "withdraw")
ALIASES = {"x": "left", "y": "top", "w": "width", "h": "height"}
PREFIX = "reel-"  # keeps a spreadsheet from taking an identity for a number
MOST_ROWS = 200_000


class Row(NamedTuple):
    where: str  # the file and the line
    frame: int  # an index
    correction: Correction


def read_corrections(path: str, film: Film, identity: str) -> list[Row]:
    """Columns are found by their headings; with none, they are taken in the order of COLUMNS."""
    indices = {number: index for index, number in enumerate(film.numbers)}
    names: list[str] | None = None
    rows: list[Row] = []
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
        plain = ["reel"] * headings[0].startswith(PREFIX) + list(COLUMNS)
        row = dict(zip(names or plain, cells, strict=False))
        if row.get("reel", "").lower() not in ("", identity, PREFIX + identity):
            raise InputError(
                f"{where}: is for another reel ({row['reel'][:40]!r}, not {PREFIX + identity})"
            )
        rows.append(_row(where, row, film, indices))
        if len(rows) > MOST_ROWS:
            raise InputError(f"{path}: has more than the limit of {MOST_ROWS:,} corrections")
    if names is None and not rows:
        raise InputError(f"{path}: holds no corrections; each line needs {', '.join(COLUMNS)}")
    return rows


def corrections_text(held: Iterable[tuple[int, Correction]], identity: str) -> str:
    """The file for these corrections, each with its frame's number."""
    rows = [("reel", *COLUMNS), *((PREFIX + identity, n, *each) for n, each in held)]
    return "\n".join(",".join(map(str, row)) for row in rows)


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


def _row(where: str, cells: dict[str, str], film: Film, indices: dict[int, int]) -> Row:
    if absent := [name for name in COLUMNS if not cells.get(name)]:
        raise InputError(f"{where}: has no {absent[0]}; each line needs {', '.join(COLUMNS)}")
    if (action := cells["action"].lower()) not in ACTIONS:
        raise InputError(
            f"{where}: the action is {action[:40]!r}; choose from {', '.join(ACTIONS)}"
        )
    values = []
    for name in ("frame", *COLUMNS[2:]):
        sign = "-?" if name == "frame" and film.numbers[0] < 0 else ""
        whole_number = rf"['+]?({sign}\d{{1,18}})(?:[.,]0{{1,2}})?(?:\s*#.*)?"
        if not (match := re.fullmatch(whole_number, cells[name])):
            raise InputError(f"{where}: {name} is {cells[name][:40]!r}; give a plain whole number")
        values.append(int(match[1]))
    number, left, top, width, height = values
    if number not in indices:
        span = f"{film.numbers[0]}-{film.numbers[-1]}"
        raise InputError(f"{where}: the film has no frame {number}; its frames are {span}")
    size = min(width, film.width - left), min(height, film.height - top)
    if min(size) <= 0:
        raise InputError(
            f"{where}: the box is empty, or outside the {film.width}x{film.height} frame"
        )
    return Row(where, indices[number], Correction(action, left, top, *size))
