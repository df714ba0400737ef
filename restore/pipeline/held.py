"""The corrections that a reel holds, from and to the rows of a table."""

from collections.abc import Iterator, Sequence

from restore.errors import InputError
from restore.media.corrections import MOST_ROWS, Row
from restore.pipeline.plan import Held, Plan


def applied(plan: Plan, rows: Sequence[Row], withdraw: bool) -> Held:
    """A file that is applied twice gives what it gave once."""
    held = dict(plan.corrections)
    for row in rows:
        correction, frames = row.correction, [n for n in row.frames if not plan.timeline.is_lost(n)]
        if not frames:
            number = plan.numbers[row.frame]
            raise InputError(f"{row.where}: frame {number} is damaged or rebuilt whole")
        for showings in set(map(plan.showings, frames)):
            if correction.action == "withdraw":
                for n in showings if not withdraw else ():
                    held[n] = tuple(each for each in held.get(n, ()) if each.box != correction.box)
                continue
            for n in showings:
                held[n] = tuple(each for each in held.get(n, ()) if each != correction)
            if not withdraw:
                held[showings.start] += (correction,)
    if rows and not withdraw and sum(map(len, held.values())) > MOST_ROWS:
        raise InputError(f"{rows[-1].where}: a reel holds {MOST_ROWS:,} corrections at most")
    return {index: kept for index, kept in held.items() if kept}


def held_rows(plan: Plan, within: range) -> Iterator[Row]:
    """The corrections, as ranges over neighbouring frames that have just the same ones."""
    indices = sorted(index for index in plan.corrections if index in within)
    first = 0
    for place, index in enumerate(indices):
        held, following = plan.corrections[index], plan.showings(index).stop
        if indices[place + 1 : place + 2] != [following] or plan.corrections[following] != held:
            yield from (Row("", indices[first], each, index) for each in held)
            first = place + 1
