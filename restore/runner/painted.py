"""Masks that users bring, copied into the reel.

A mask is kept under a key made from its content, and the plan names each frame's key. So a job
that is killed between storing a mask and planning it leaves nothing that could be mistaken.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from restore import runs as rows
from restore.media.masks import MaskSource
from restore.reel import Reel
from restore.reel.store import Store
from restore.runner.job import Job

FOLDER = "painted"
ADDED, PROTECTED = "add_masks", "protect_masks"
REMEDY = "give --add-masks or --protect-masks again"


@dataclass(frozen=True)
class Painted:
    runs: np.ndarray


def store_painted(job: Job, reel: Reel, masks: MaskSource, indices: range) -> dict[int, int]:
    """Returns, on the root rank, the key of each frame whose mask is not empty."""
    keys = {}
    with job.progress("masks", len(indices)):
        for chunk in job.share(reel.chunks(indices)):
            old, new = reel.sound_results(FOLDER, chunk), {}
            for index, runs in masks.runs(reel.indices(chunk, indices)):
                if len(runs):
                    keys[index] = int(hashlib.sha256(runs.tobytes()).hexdigest()[:15], 16)
                    new[keys[index]] = Painted(runs)
            if new.keys() - (old.notes if old else ()):
                with reel.rewrite(FOLDER, chunk, old, Painted) as writer:
                    for key, painted in new.items():
                        writer.put(key, painted, {})
            job.advance(len(reel.indices(chunk, indices)))
    return {index: key for part in job.world.gather(keys) for index, key in part.items()}


def read_painted(reel: Store, keys: Iterable[tuple[int, int]]) -> np.ndarray:
    """The union of the masks at these (index, key)."""
    found = [rows.no_runs()]
    for index, key in keys:
        results = reel.results(FOLDER, index // reel.chunk_length, REMEDY)
        found.append(results.record(key, Painted).runs)
    return rows.union(np.concatenate(found))[0]
