"""Frames that were changed in live review, and whose results are yet to be written.

The review server notes them before it stores a change, and its worker computes them. If the server
is killed first, or a job holds the reel meanwhile, the next export or report does.
"""

import secrets
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from restore.reel import DamagedFile, Reel

NOTE = "pending"


class Pending(NamedTuple):
    start: int
    stop: int
    change: str  # tells a later change of the same frames from the one that was computed


def read_pending(reel: Reel) -> list[Pending]:
    with suppress(DamagedFile):  # the stamps still show what is stale
        return [Pending(*each) for each in reel.note(NOTE) or ()]
    return []


def add_pending(reel: Reel, frames: Sequence[range]) -> None:
    """The caller holds the planning lock."""
    change = secrets.token_hex(4)
    added = [Pending(each.start, each.stop, change) for each in frames]
    reel.put_note(NOTE, [*read_pending(reel), *added])


def clear_pending(reel: Reel, done: Sequence[Pending], within: range) -> None:
    changes = {each.change for each in done}
    with reel.locks.planning():
        left = []
        for start, stop, change in read_pending(reel):
            outside = (start, min(stop, within.start)), (max(start, within.stop), stop)
            parts = outside if change in changes else [(start, stop)]
            left += [Pending(a, b, change) for a, b in parts if a < b]
        reel.put_note(NOTE, left)
