"""Text files that people write: decoding them, and the cut list."""

import codecs
import csv
import re
from collections.abc import Sequence
from pathlib import Path

from restore.errors import InputError

MOST_BYTES = 64 << 20
HEADING = re.compile(r"(?:first |start )?frame(?: number)?$", re.IGNORECASE)
COMMENT = re.compile(r"#(?!DIV/0!|N/A|NAME\?|NUM!|REF!|VALUE!)")  # not a spreadsheet's error
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path) -> str:
    """As an editor or a spreadsheet saved it. In a legacy code page, only notes can be misread."""
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if len(data) > MOST_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MOST_BYTES >> 20} MB")
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, "replace")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return re.sub("[\ufeff\u200b\x1a]", "", text)


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula, whichever mark it splits cells at."""
    return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[-+=@])""", r"\1'", text)


def read_cuts(path: str, numbers: Sequence[int]) -> list[int]:
    """The indices of the frames that a cut list names, given the film's frame numbers.

    One number a line, perhaps with a note after it, or all on one line. A heading, blank lines and
    comments after # are passed over. In a table, the column headed "frame" counts.
    """
    places = {number: index for index, number in enumerate(numbers)}
    rows: list[tuple[int, list[int]]] = []
    headings, column = [], None
    for line_number, whole in enumerate(read_text(path).splitlines(), 1):
        line, where = COMMENT.split(whole)[0].strip(" "), f"{path}: line {line_number}"
        if column and re.search(r"\w", line):
            line = (_cells(line)[column:] or ["no frame"])[0] or "no frame"
        if found := _leading_numbers(line, where, places):
            rows.append((line_number, found))
        elif re.search(r"\w", line):
            begun = rows or column is not None
            if begun or re.fullmatch(r"\W*(?:frame|cut)?\W*\d[\d\W]*", line, re.IGNORECASE):
                raise InputError(f"{where}: {line[:40]!r} does not begin with a frame number")
            headings.append(line)
            column = next((n for n, cell in enumerate(_cells(line)) if HEADING.match(cell)), None)
    if not rows and any(re.search(r"\d", line) for line in headings):
        raise InputError(f"{path}: no line begins with a frame number")
    for line_number, found in rows:
        where = f"{path}: line {line_number}"
        if len(found) > 1 and len(rows) > 1:
            raise InputError(f"{where}: has several numbers; give each shot's first frame alone")
        if strays := [number for number in found if number not in places]:
            span = f"{numbers[0]}-{numbers[-1]}"
            raise InputError(f"{where}: the film has no frame {strays[0]}; its frames are {span}")
    return sorted({places[number] for _, found in rows for number in found})


def _cells(line: str) -> list[str]:
    mark = max(",;\t|", key=line.count)
    return [cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=mark))]


def _leading_numbers(line: str, where: str, places: dict[int, int]) -> list[int]:
    grouped = re.match(r"\s*\"?(\d{1,3}(?:[,.'\s]\d{3})+)\"?(?![\d,.])", line)
    if grouped and int(re.sub(r"\D", "", grouped[1])) in places:
        raise InputError(f"{where}: {grouped[1]!r} may be one number or several; write one a line")
    found, sign = [], "-?" if next(iter(places)) < 0 else ""
    for cell in next(csv.reader([re.sub(r"[;|\s]+", ",", line[:1_000_000])]), []):
        if match := re.fullmatch(rf"['+]?({sign}\d{{1,18}})(?:\.0{{1,2}})?'?", cell):
            found.append(int(match[1]))
        elif cell:
            if not found and cell[0].isdigit():
                raise InputError(f"{where}: {cell[:40]!r} is not a frame number")
            break
    return found
