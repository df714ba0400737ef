"""The corrections that a reel holds, from and to the rows of a table."""

from collections.abc import Iterator, Sequence

from restore.errors import InputError
from restore.media.text.corrections import MOST_ROWS, Row
from restore.plan.plan import Corrections, Plan


def applied(plan: Plan, rows: Sequence[Row], withdraw: bool) -> Corrections:
    """A file that is applied twice gives what it gave once."""
    held = dict(plan.corrections)
    for row in rows:
        correction, frames = row.correction, [n for n in row.frames if not plan.timeline.is_lost(n)]
        if not frames:
            number = plan.numbers[row.frame]
            raise InputError(f"{row.where}: frame {number} is damaged or rebuilt whole")
        for duplicates in set(map(plan.duplicates, frames)):
            if correction.action == "withdraw":
                for n in duplicates if not withdraw else ():
                    held[n] = tuple(each for each in held.get(n, ()) if each.box != correction.box)
                continue
            for n in duplicates:
                held[n] = tuple(each for each in held.get(n, ()) if each != correction)
            if not withdraw:
                held[duplicates.start] += (correction,)
    if rows and not withdraw and sum(map(len, held.values())) > MOST_ROWS:
        raise InputError(f"{rows[-1].where}: a reel holds {MOST_ROWS:,} corrections at most")
    return {index: kept for index, kept in held.items() if kept}


def correction_rows(plan: Plan, within: range) -> Iterator[Row]:
    """The corrections, as ranges over neighbouring frames that have just the same ones."""
    indices = sorted(index for index in plan.corrections if index in within)
    first = 0
    for place, index in enumerate(indices):
        held, following = plan.corrections[index], plan.duplicates(index).stop
        if indices[place + 1 : place + 2] != [following] or plan.corrections[following] != held:
            yield from (Row("", indices[first], each, index) for each in held)
            first = place + 1
