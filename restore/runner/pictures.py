"""The intermediate pictures that -s saves, drawn from what the reel holds."""

from collections.abc import Iterator, Sequence

import imageio.v3 as iio
import numpy as np

from restore.media import to_display
from restore.numerics.warp import full_size, warp
from restore.plan.plan import Plan
from restore.reel import Reel
from restore.runner.job import Job
from restore.runner.views import Views
from restore.stage import Stage
from restore.stages import DETECT, FLOW


def save_pictures(
    job: Job, reel: Reel, plan: Plan, stages: Sequence[Stage], indices: range
) -> None:
    views, folder = Views(reel, plan), reel.path / "pictures"
    folder.mkdir(exist_ok=True)
    with job.progress("pictures", len(indices)):
        for chunk in job.share(reel.chunks(indices)):
            for index in reel.indices(chunk, indices):
                for stage in stages:
                    for name, picture in _pictures(views, plan, stage, index):
                        path = folder / f"{reel.film.numbers[index]:06d}-{stage}-{name}.png"
                        iio.imwrite(path, picture, compress_level=1)
                job.advance(1)
    job.say(f"Pictures are in {folder}")


def flow_colours(flow: np.ndarray) -> np.ndarray:
    """Direction as hue and length as saturation, up to nearly the longest vector; rest is white."""
    length = np.hypot(flow[..., 0], flow[..., 1])
    strength = np.minimum(length / max(float(np.quantile(length, 0.99)), 1.0), 1)[..., None]
    angle = np.arctan2(flow[..., 1], flow[..., 0])[..., None]
    hue = np.clip(0.5 + np.cos(angle - np.arange(3) * 2 * np.pi / 3), 0, 1)
    return np.rint(255 * (1 - strength * (1 - hue))).astype(np.uint8)


def _pictures(
    views: Views, plan: Plan, stage: Stage, index: int
) -> Iterator[tuple[str, np.ndarray]]:
    film, references = views.store.film, plan.references(index)
    motion, inside = (
        views.record(FLOW, index),
        references.area.slices if references.area else np.s_[:, :],
    )
    height, width = references.area.shape if references.area else film.shape[:2]
    before = to_display(film, views.store.pixels(index))
    nearest = list(zip(references.others, motion.vectors, strict=True))[:2]
    if stage is FLOW:
        for other, field in nearest:
            flow = full_size(field, motion.level, height, width)
            yield f"to-{film.numbers[other]:06d}", flow_colours(flow)
    elif stage is DETECT:
        differences = []
        for other, field in nearest:
            planes = np.moveaxis(to_display(film, views.store.pixels(other))[inside], 2, 0).copy()
            pulled = warp(planes, (0, 0), field, motion.level, (0, height, 0, width))
            warped = np.rint(np.moveaxis(pulled, 0, 2))
            differences.append(np.abs(warped - before[inside]))
            yield f"warped-{film.numbers[other]:06d}", warped.astype(np.uint8)
        if differences:
            yield "difference", np.min(differences, axis=0).astype(np.uint8)
        yield "mask", views.mask(index).pixels[..., 0]
    else:
        yield "before", before
        yield "after", to_display(film, views.cleaned(index))
