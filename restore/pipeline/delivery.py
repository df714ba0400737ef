"""What an export will write and where, checked before anything is."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from restore.errors import InputError
from restore.media import Film, plan_output
from restore.pipeline.job import Job
from restore.pipeline.layers import shape_after
from restore.pipeline.ledger import Ledger, identity
from restore.pipeline.losses import Losses
from restore.pipeline.plan import Plan
from restore.pipeline.space import output_bytes
from restore.pipeline.views import plain_tone
from restore.reel import Reel

FLOW_BYTES = 8  # a pixel of a .flo file


class Delivery(NamedTuple):
    """What the user asked for."""

    output: str
    what: str = "restored"
    codec: str | None = None
    fps: str | None = None
    force: bool = False


class Destination:
    """The plan's steps may add frames to the film that is written, and change their shape."""

    def __init__(
        self, job: Job, delivery: Delivery, film: Film, reel: Path, plan: Plan | None
    ) -> None:
        self.delivery, (text, what, codec, fps, _) = delivery, delivery
        if Path(os.path.realpath(text)).is_relative_to(os.path.realpath(reel)):
            raise InputError(f"{text}: is inside the reel; choose another output")
        if text.lower().endswith(".csv") != (what == "repairs"):
            raise InputError(f"{text}: a .csv file goes with `export --what repairs`, and only it")
        self.film, self.places = film, Losses(film.numbers, ()).places
        if plan and what in ("restored", "compare"):
            shape = shape_after(plan, film.shape, plain_tone(film))
            self.film, self.places = film.filled(plan.losses.missing), plan.losses.places
            if what == "compare":
                self.film, shape = self.film.as_masks(), (film.height, film.width + shape[1], 3)
            self.film = self.film.reshaped(shape)
        elif what != "original" and what != "restored":
            self.film = film.as_masks()
        self.parallel = self.lossy = False
        if what != "repairs":
            self.output = plan_output(
                text, self.film, codec=codec, fps=fps, compare_files=job.world.leads
            )
            job.world.wait()  # for the leader's refusal, if it has one
            self.parallel, self.lossy = self.output.parallel, self.output.lossy
        if what == "flow" and not self.parallel:
            raise InputError(f"{text}: flow is written as .flo files; give a folder")

    def paths(self, indices: range) -> list[Path]:
        if self.delivery.what == "repairs":
            return [Path(self.delivery.output).absolute()]
        if self.delivery.what != "flow":
            return self.output.paths(self.places(indices))
        with_next = (n for n in indices if n + 1 < len(self.film))
        return [path.with_suffix(".flo") for path in self.output.paths(with_next)]

    def check(self, job: Job, reel: Reel | None, indices: range) -> int:
        """Refuse to overwrite others' files. Returns about how many bytes the new ones take."""
        if not (reel and self.parallel):
            return job.world.once(lambda: self._check(reel, [(0, indices)]))
        mine = reel.chunks(indices)[job.world.rank :: job.world.size]
        stretches = ((chunk, reel.indices(chunk, indices)) for chunk in mine)
        return sum(job.world.everyones(self._check(reel, stretches)))

    def _check(self, reel: Reel | None, stretches: Iterable[tuple[int, range]]) -> int:
        film, what, size = self.film, self.delivery.what, 0
        for chunk, stretch in stretches:
            if not (paths := self.paths(stretch)):
                continue
            if not self.delivery.force:
                Ledger(reel, paths[0].parent, chunk).refuse_strangers(paths)
            frames = sum(identity(p) is None for p in paths) if self.parallel else len(stretch)
            if what == "flow":
                size += frames * film.height * film.width * FLOW_BYTES
            elif what != "repairs":
                size += output_bytes(film, paths[0], self.lossy or what == "mask", frames)
        return size
