"""Whether a line is a scratch or part of the picture."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from restore.records import Motion
from restore.scratches.bands import Bands
from restore.scratches.lines import Line, profile

STRIDE = 4  # columns between samples of the picture's motion, on a frame of plain height
NEAR = 0.06  # of the frame's height; motion this far from a line counts half
CLEARANCE = 8.0  # pixels; nearer to a line, the flow follows the line itself
WANDER = 6.0  # pixels that a scratch may stray between frames
FINE = 4  # samples to a pixel in a pooled profile


class Course(NamedTuple):
    """A line over the whole height."""

    expected: np.ndarray  # its contrast in each band, given the ground there
    support: np.ndarray  # the log odds that it is there
    first: int
    stop: int


def course_of(line: Line) -> Course:
    inside = np.zeros(len(line.centres), bool)
    inside[line.first : line.stop] = True
    contrasts = line.sign * line.contrasts
    for _ in range(2):
        expected = np.full(len(inside), max(np.median(contrasts[inside]), 1.0))
        for _ in range(3):
            variance = line.errors**2 + (0.15 * expected.mean()) ** 2
            weights = inside / (variance + (contrasts - expected) ** 2 / 4)
            ground = line.grounds - np.average(line.grounds, weights=weights)
            slope = (weights * ground * contrasts).sum() / ((weights * ground**2).sum() + 4)
            expected = np.average(contrasts, weights=weights) + slope.clip(-1, 1) * ground
            room = 255 - line.grounds if line.sign > 0 else line.grounds
            expected = expected.clip(0, room)
        absent = line.errors**2 + (0.1 * expected) ** 2
        present = line.errors**2 + (0.25 * expected) ** 2
        support = 2.5 * (
            np.log1p(contrasts**2 / absent / 4) - np.log1p((contrasts - expected) ** 2 / present / 4)
        )
        support = support.clip(-3, 3)
        sums = np.concatenate([[0], np.cumsum(support)])
        opening, closing = sums.copy(), sums.copy()
        opening[0] -= 4
        closing[-1] += 4
        stop = int((closing - np.minimum.accumulate(opening))[1:].argmax()) + 1
        first = int(opening[:stop].argmin())
        inside[:] = False
        inside[first:stop] = True
    return Course(expected, support, first, stop)


class Witnesses:
    """The other frames, and how the picture moves to each."""

    def __init__(self, bands: Bands, others: list[Bands], motion: Motion) -> None:
        self.bands, self.others = bands, others
        stride = round(STRIDE * bands.scale)
        self.columns = np.arange(0, bands.steps.shape[1], stride)
        energy = np.square(bands.steps) + bands.scatter
        energy = ndimage.uniform_filter1d(energy, stride, axis=1)[:, ::stride].clip(min=0)
        self.texture = (np.sqrt(energy) - 1.5 * np.sqrt(np.quantile(energy, 0.25))).clip(0.01, 12)
        rows = bands.rows.astype(int)[:, None] >> motion.level
        self.flows = motion.vectors[:, :, rows, self.columns >> motion.level]
        self.orders = [np.argsort(flow[0], axis=None, kind="stable") for flow in self.flows]
        self.clearance = max(CLEARANCE * bands.scale, 4 << motion.level)

    def testimony(self, line: Line, course: Course):
        bands, along = self.bands, np.arange(course.first, course.stop)
        away = self.columns - line.centres[:, None]
        beyond = bands.rows - bands.rows.clip(*bands.rows[along[[0, -1]]])
        near = NEAR * bands.rows[-1]
        weights = self.texture**2 / (1 + (away**2 + beyond[:, None] ** 2) / near**2)
        sides = [weights * (side * away > line.reach + self.clearance) for side in (-1, 1)]
        most = max(side.sum() for side in sides)
        sides = [side for side in sides if side.sum() >= 0.15 * most]
        trust = course.expected[along] / (line.errors**2 + (0.2 * course.expected) ** 2)[along]
        trust = trust * (course.support[along] > 0) + 1e-9
        half = round(FINE * (line.reach + 1))
        own = _pooled(bands, along, line.centres[along], trust, half)
        wide = _pooled(bands, along, line.centres[along], trust, half + 5 * FINE)
        model = np.arange(-half - 5 * FINE, half + 5 * FINE + 1) / FINE
        model = profile(model + 0.5, line.width, line.blur) - profile(model - 0.5, line.width, line.blur)
        plain = 1 - (wide * model).sum() ** 2 / ((wide**2).sum() * (model**2).sum() + 1e-9)
        found = []
        for other, flow, order in zip(self.others, self.flows, self.orders, strict=True):
            moves = [_median(flow[0].ravel()[order], side.ravel()[order]) for side in sides]
            down = np.average(flow[1], weights=weights)
            there = (along + round(down / bands.depth)).clip(0, len(bands.rows) - 1)
            far = round(FINE * (max(map(abs, moves)) + WANDER * bands.scale))
            theirs = _pooled(other, there, line.centres[along], trust, half + far)
            windows = np.lib.stride_tricks.sliding_window_view(theirs, len(own))
            misfits = np.square(windows - own).sum(1) / (np.square(own).sum() + 1e-9)
            k = int(misfits[1:-1].argmin()) + 1
            a, b, c = misfits[k - 1 : k + 2]
            shift = (k - far + np.clip((a - c) / (2 * (a - 2 * b + c) + 1e-9), -1, 1)) / FINE
            found.append((shift, min(moves), max(moves), b))
        return plain, np.array(found)


def _pooled(bands, along, centres, weights, half):
    x = centres[:, None] + 0.5 + np.arange(-half, half + 1) / FINE
    steps = ndimage.map_coordinates(
        bands.steps, np.broadcast_arrays(along[:, None], x), order=1, mode="nearest"
    )
    return (steps * weights[:, None]).sum(0) / weights.sum()


def _median(values, weights):
    sums = np.cumsum(weights)
    return float(values[np.searchsorted(sums, sums[-1] / 2)])
