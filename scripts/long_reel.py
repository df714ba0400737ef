"""A reel as long as a feature, made of one generated 2K shot that is repeated, for timing review.

Every chunk of frames is a link to the first, and has its masks. Only a few have flow and repairs,
which would otherwise fill a disk.
"""

import os
import shutil
import subprocess
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import OpenImageIO as oiio
from chromium import restore
from scipy import ndimage
from skimage import data

from restore.plan.plan import Plan
from restore.plan.storage import load_plan, save_plan, save_timeline
from restore.reel import Reel
from restore.reel.arrays import put_json
from restore.reel.reel import FRAMES
from restore.reel.store import Note
from restore.simulate import soil
from restore.stages import DETECT, PROGRAMS

SHOT = 24  # frames, and a chunk of a long reel
HEIGHT, WIDTH = 1080, 2048
PAN, GRAIN = 3, 12  # pixels a frame; 10-bit codes


def restored_shot(folder: Path) -> Reel:
    """A pan over a photograph, with grain and dirt, as 10-bit DPX."""
    rng, source = np.random.default_rng(0), folder / "shot"
    planes = np.moveaxis(data.coffee(), 2, 0)
    still = np.dstack([ndimage.zoom(plane, 3.6, order=1) for plane in planes])
    spec = oiio.ImageSpec(WIDTH, HEIGHT, 3, "uint16")
    spec.attribute("oiio:BitsPerSample", 10)
    source.mkdir()
    for n in range(SHOT):
        dirty = soil(still[None, :HEIGHT, PAN * n : PAN * n + WIDTH], rng, scale=2)[0][0]
        codes = 4.0 * dirty + GRAIN * rng.standard_normal(dirty.shape, np.float32)
        file = oiio.ImageOutput.create("dpx")
        assert file
        file.open(str(source / f"{n + 1:06d}.dpx"), spec)
        file.write_image(codes.clip(0, 1023).astype(np.uint16) << 6)
        file.close()
    subprocess.run(restore("run", source, "-o", f"{folder}/clean/", "-n", 1, "-q"), check=True)
    return Reel(folder / "clean.reel")


def repeated(shot: Reel, path: Path, shots: int, finished: Collection[int], masks: bool) -> None:
    """`finished` are the shots that get all their results. With `masks`, the rest get those."""
    numbers = tuple(range(1, shots * SHOT + 1))
    names = tuple(f"{number:06d}.dpx" for number in numbers)
    reel = Reel.create(path, replace(shot.film, numbers=numbers, names=names))
    reel.put_frames(0, map(shot.frame, range(SHOT)), list(names[:SHOT]))
    for chunk in range(1, shots):
        os.link(reel.file(FRAMES, 0), reel.file(FRAMES, chunk))
    short, cuts = load_plan(shot), tuple(range(SHOT, len(numbers), SHOT))
    timeline = replace(short.surveyed, count=len(numbers), cuts=cuts)
    plan = replace(short, surveyed=timeline, numbers=numbers)
    save_timeline(reel, timeline)
    save_plan(reel, plan, Plan(timeline, numbers))
    for stage in PROGRAMS:
        kind = stage.record
        with reel.rewrite(stage.name, 0, None, kind) as writer:
            for index in range(SHOT):
                results = shot.results(stage.name, index // shot.chunk_length)
                note = results.notes[index] | {"stamp": plan.stamp(stage, index)}
                writer.put(index, results.record(index, kind), note)
        for chunk in range(1, shots):
            if (masks and stage is DETECT) or chunk in finished:
                notes = {
                    index: writer.notes[index % SHOT] | {"stamp": plan.stamp(stage, index)}
                    for index in reel.indices(chunk)
                }
                _copy_results(reel.file(stage.name, 0), reel.file(stage.name, chunk), notes)


def _copy_results(first: Path, path: Path, notes: dict[int, Note]) -> None:
    """Renaming datasets is quicker than writing them."""
    start = min(notes)
    with h5py.File(shutil.copy(first, path), "r+") as file:
        del file["notes"]
        for name in list(file):
            index, field = name.split(".")
            file.move(name, f"{start + int(index)}.{field}")
        put_json(file, "notes", notes)
