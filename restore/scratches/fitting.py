"""The inner loops of fitting a line to a frame's bands."""

import numpy as np

from restore.numerics.jit import at, inner, kernel, leaf
from restore.numerics.warp import clamp

FINE = 16  # entries of a profile's table to a pixel


@kernel
def smoothed(values: np.ndarray, weights: np.ndarray, bend: float, slope: float) -> np.ndarray:
    """Whittaker's smoother: near the weighted values, at a price on slope and on bend."""
    return _smoothed(values, weights, bend, slope)


@inner
def _smoothed(values: np.ndarray, weights: np.ndarray, bend: float, slope: float) -> np.ndarray:
    count, mean = len(values), values.sum() / len(values)
    # The symmetric matrix's diagonal and the two beside it, eliminated row by row.
    own, near, far, out = np.zeros((4, count + 2))
    for n in range(count):
        own[n], out[n] = own[n] + weights[n] + 1e-9, weights[n] * (values[n] - mean)
        if n + 1 < count:
            own[n], own[n + 1], near[n] = own[n] + slope, own[n + 1] + slope, near[n] - slope
        if n + 2 < count:
            own[n], own[n + 1], own[n + 2] = own[n] + bend, own[n + 1] + 4 * bend, own[n + 2] + bend
            near[n], near[n + 1], far[n] = near[n] - 2 * bend, near[n + 1] - 2 * bend, bend
    for n in range(count):
        first, second = near[n] / own[n], far[n] / own[n]
        own[n + 1], own[n + 2] = own[n + 1] - first * near[n], own[n + 2] - second * far[n]
        out[n + 1], out[n + 2] = out[n + 1] - first * out[n], out[n + 2] - second * out[n]
        near[n + 1] -= first * far[n]
    for n in range(count - 1, -1, -1):
        out[n] = (out[n] - near[n] * out[n + 1] - far[n] * out[n + 2]) / own[n]
    for n in range(count):
        out[n] += mean
    return out[:count]


@kernel
def course_through(
    seen: np.ndarray, weights: np.ndarray, course: np.ndarray, bend: float, slope: float
) -> np.ndarray:
    """A stiff course through the places seen, less those that are far from it."""
    trust = np.empty(len(seen))
    for _ in range(3):
        for n in range(len(seen)):
            stray = (seen[n] - course[n]) ** 2 / (0.1 + 1 / max(weights[n], 1e-9))
            trust[n] = weights[n] / (1 + stray)
        course = _smoothed(seen, trust, bend, slope)
    return course


@kernel
def surroundings(
    levels: np.ndarray, scatter: np.ndarray, centres: np.ndarray, half: int
) -> tuple[np.ndarray, np.ndarray]:
    """In each band, `half` pixels to each side of a course: the mean scatter, and the ground."""
    scatters, grounds, width = np.zeros(len(centres)), np.empty(len(centres)), levels.shape[1]
    for band in range(len(centres)):
        x = int(np.rint(centres[band]))
        for column in range(x - half + 1, x + half + 1):
            scatters[band] += scatter[band, clamp(column, width)] / (2 * half)
        left, right = clamp(x - half + 2, width), clamp(x + half - 1, width)
        grounds[band] = (levels[band, left] + levels[band, right]) / 2
    return scatters, grounds


@leaf
def _profile(table: np.ndarray, away: float) -> float:
    return table[at(min(np.rint(FINE * abs(away)), len(table) - 1))]


@kernel
def fits(
    steps: np.ndarray, centres: np.ndarray, half: int, table: np.ndarray, shifts: np.ndarray,
    signs: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Fit a profile at each shift to the steps about a course. Returns (4, shifts, bands):

    the best contrast, of the band's sign if it has one; the mean square that is left; and the
    summed squares of the model's steps, and of their differences.
    """
    out = np.empty((4, len(shifts), len(centres)))
    # A profile's table has few entries to a pixel, so most bands and shifts share their models.
    reach = int(FINE * (np.abs(shifts).max() + 1))
    models, seen = np.empty((2 * reach + 1, 2 * half)), np.empty(2 * half)
    powers = np.full((len(models), 2), -1.0)
    for band in range(len(centres)):
        first, power = int(np.rint(centres[band])) - half, 0.0
        for i in range(len(seen)):
            seen[i] = steps[band, clamp(first + 1 + i, steps.shape[1])]
            power += seen[i] * seen[i]
        for k in range(len(shifts)):
            entry = int(np.rint(FINE * (first - centres[band] - shifts[k])))
            n, shared = at(entry + FINE * half + reach), 0.0
            if powers[n, 0] < 0:
                powers[n, 0], powers[n, 1] = _model(table, entry, models[n])
            for i in range(len(seen)):
                shared += models[n, i] * seen[i]
            contrast = shared / (powers[n, 0] + 1e-9) if shared * signs[band] >= 0 else 0.0
            out[0, k, band], out[2, k, band], out[3, k, band] = contrast, powers[n, 0], powers[n, 1]
            out[1, k, band] = max(power - contrast * shared, 0.0) / (2 * half)
    return out


@leaf
def _model(table: np.ndarray, entry: int, steps: np.ndarray) -> tuple[float, float]:
    """Write a profile's steps from an entry on. Returns their summed squares, and their bends'."""
    before, own, sharpness = _profile(table, entry / FINE), 0.0, 0.0
    for i in range(len(steps)):
        after = _profile(table, entry / FINE + i + 1)
        steps[i], before = after - before, after
        own += steps[i] * steps[i]
        sharpness += (steps[i] - steps[i - 1]) ** 2 if i else 0.0
    return own, sharpness


@kernel
def shape_misfits(
    steps: np.ndarray, centres: np.ndarray, half: int, profiles: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """The misfits of `fits`, unshifted, for many tables at once: the columns of `profiles`."""
    entries, shapes = profiles.shape
    out, (shared, own) = np.empty((shapes, len(centres))), np.empty((2, shapes))
    for band in range(len(centres)):
        first, power = int(np.rint(centres[band])) - half, 0.0
        shared[:], own[:] = 0, 0
        before = profiles[at(min(np.rint(FINE * abs(first - centres[band])), entries - 1))]
        for x in range(first + 1, first + 2 * half + 1):
            seen = np.float64(steps[band, clamp(x, steps.shape[1])])
            after = profiles[at(min(np.rint(FINE * abs(x - centres[band])), entries - 1))]
            for shape in range(shapes):
                step = np.float64(after[shape] - before[shape])
                shared[shape] += step * seen
                own[shape] += step * step
            before, power = after, power + seen * seen
        for shape in range(shapes):
            explained = shared[shape] / (own[shape] + 1e-9) * shared[shape]
            explained *= shared[shape] * signs[band] >= 0
            out[shape, band] = max(power - explained, 0.0) / (2 * half)
    return out


@kernel
def subtract(
    steps: np.ndarray, along: np.ndarray, centres: np.ndarray, contrasts: np.ndarray,
    table: np.ndarray,
) -> None:  # fmt: skip
    """Take a line's steps off some bands."""
    reach = len(table) // FINE + 1
    for band in along:
        middle = int(centres[band])
        for x in range(max(middle - reach, 0), min(middle + reach + 1, steps.shape[1])):
            away = x - centres[band]
            steps[band, x] -= contrasts[band] * (_profile(table, away) - _profile(table, away - 1))


@kernel
def straightened(
    bent: np.ndarray, first: int, stop: int, costs: np.ndarray, places: np.ndarray, price: float
) -> np.ndarray:
    """A straight course if one costs at most `price` more: busy picture adds false bends to a line.

    `costs` are those of being at `places`, which are (shifts, bands) and evenly spaced.
    """
    half, spacing, middle, lean = (stop - first - 1) / 2, places[1, 0] - places[0, 0], 0.0, 0.0
    for band in range(first, stop):
        middle += bent[band] / (stop - first)
        lean += bent[band] * (band - first - half) * 3 / (half * (half + 1) * (stop - first))
    best, least, course = bent.copy(), _cost(bent, costs, places) + price, np.empty(len(bent))
    for nudge in range(-5, 6):
        for turn in range(-5, 7):
            slope = lean + spacing * turn / half if turn < 6 else 0.0
            for band in range(len(bent)):
                course[band] = middle + spacing * nudge + slope * (band - first - half)
            cost = _cost(course, costs, places)
            if cost < least:
                least, best, course = cost, course, best
    return best


@leaf
def _cost(course: np.ndarray, costs: np.ndarray, places: np.ndarray) -> float:
    total, scale = 0.0, 1 / (places[1, 0] - places[0, 0])
    for band in range(len(course)):
        place = min(max((course[band] - places[0, band]) * scale, 0.0), len(costs) - 1.001)
        below, above = costs[at(place), band], costs[at(place) + at(1), band]
        total += below + (place - int(place)) * (above - below)
    return total
