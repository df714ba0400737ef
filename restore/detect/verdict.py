"""Is an outlined piece dirt, or picture? Features for the second network.

Dirt has surroundings that match, neighbours that agree with each other under it, an edge all round
that they lack, an even tone, and nothing like it nearby in the other frames.
"""

from typing import NamedTuple

import numpy as np

from restore.detect.evidence import BEST, BEYOND_BEST, BEYOND_SECOND, SECOND, Evidence, Frames
from restore.detect.exposure import SPACING
from restore.detect.network import squash
from restore.numerics.align import Ring, best_shift
from restore.numerics.jit import f32, inner
from restore.numerics.patch import extent, slope, some

REGION_FEATURES = 64
LIKENESS_RADII = 15, 31, 47  # pixels round its predicted place in which a piece is sought, by size
LIKENESS_POINTS = 16  # from inside the piece, and as many from round it
UNREST_MARGIN = 24  # pixels
LOG_AREA, CONTRAST, ONE_SIDED, DISPLACED = 0, 5, 55, 62  # the features that `doubt` reads
LARGE = 80  # pixels; doubt grows from here to eight times as many
FAINT = 0.42  # of the contrast feature, which is 36 grey levels
# Log-odds against a piece that is large; faint too; or has as much of its like near it in both
# neighbours, as a passer-by has; and that at a shot's end.
DOUBTS = 1.0, 2.5, 1.5, 3.0
TINY, TINY_DOUBT = 2.5, 1.5  # pixels, log-odds; so little is seldom more than a highlight
UNREST_CAP = 40.0  # grey levels


class Piece(NamedTuple):
    """Places in the evidence's patch."""

    body: np.ndarray
    core: np.ndarray  # the stronger part of the body
    edge: np.ndarray  # the body's outermost pixels
    skirt: np.ndarray  # one pixel outside
    round_: np.ndarray  # two and three pixels outside
    contrast: float  # mean excess of the core
    tone: float  # its mean level


@inner
def anatomy(e: Evidence, body: np.ndarray) -> Piece:
    size = e.grey.size
    taken, order = np.zeros(size, np.bool_), np.empty(size, np.int64)
    core, edge = np.empty(body.size, np.int64), np.empty(body.size, np.int64)
    strongest = f32(-255)
    for i in body:
        taken[i], strongest = True, max(strongest, e.excess[BEST, i])
    cores = edges = 0
    for i in body:
        if e.excess[BEST, i] >= min(strongest, f32(0.5) * strongest):
            core[cores], cores = i, cores + 1
        a, b, c, d = e.beside[0, i], e.beside[1, i], e.beside[2, i], e.beside[3, i]
        if not (taken[a] and taken[b] and taken[c] and taken[d]):
            edge[edges], edges = i, edges + 1
    front, count, skirt = edge[:edges], 0, 0
    for distance in range(3):
        start = count
        for i in front:
            for k in range(4):
                if not taken[e.beside[k, i]]:
                    taken[e.beside[k, i]], order[count] = True, e.beside[k, i]
                    count += 1
        front = order[start:count]
        if distance == 0:
            skirt = count
    core = core[:cores]
    contrast = max(_mean(e.excess[BEST], core), f32(4))
    return Piece(
        body, core, edge[:edges], order[:skirt], order[skirt:count], contrast, _mean(e.grey, core)
    )


@inner
def region_features(frames: Frames, e: Evidence, piece: Piece, odds: np.ndarray) -> np.ndarray:
    """(REGION_FEATURES, 1), each of about unit size."""
    f = np.zeros(REGION_FEATURES, np.float32)
    body, core, round_, contrast = piece.body, piece.core, piece.round_, piece.contrast
    grain, under = f32(2) * e.noise + f32(2), e.expected[BEST]
    box = bounding_box(e, body)
    length = max(box[1] - box[0], box[3] - box[2]) + 1

    # Shape and tone.
    f[0] = np.log(f32(body.size)) / 4
    f[1] = squash(body.size / max(piece.skirt.size, 1), 2)
    f[2] = squash(length * length / body.size, 4)
    f[3] = core.size / body.size
    f[4] = squash(body.size / e.patch.ends[0], 1)
    f[5], f[6] = squash(contrast, 50), squash(contrast, 5 * grain)
    f[7], f[8] = e.sign, (piece.tone - 128 * e.sign) / 128
    f[9] = squash(_mean(odds, body), 3)
    f[10] = squash(_deviation(e.grey, core), contrast / 5)
    f[11] = squash(_deviation(under, core), contrast / 5)
    f[12] = squash(_mean(e.colour[0], core), contrast)
    f[13], f[14] = squash(_mean(e.colour[1], core), 30), squash(_mean(e.colour[2], core), 30)
    f[15] = len(frames.planes) > 1

    # The other frames, under the piece and round it.
    for role in range(4):
        f[16 + role] = squash(_mean(e.excess[role], core), contrast)
        f[20 + role] = squash(_gap(e.grey, e.expected[role], round_), contrast / 5)
        f[24 + role] = squash(e.misfits[role], grain)
        first, second = ((BEST, SECOND), (BEST, BEYOND_BEST), (SECOND, BEYOND_SECOND), (2, 3))[role]
        f[28 + role] = squash(_gap(e.expected[first], e.expected[second], body), contrast / 4)
    f[32] = squash(_mean(e.least, round_), contrast / 10)
    f[33] = squash(_mean(e.least, core), contrast)
    f[34] = squash(_gap(e.expected[BEST], e.expected[SECOND], round_), contrast / 5)

    # Its edge: dirt ends all round, while a moving thing goes on into more of itself.
    leaking = alike = alike_under = 0
    for i in round_:
        leaking += abs(e.least[i]) > 0.3 * contrast
        alike += piece.tone - e.grey[i] < 0.3 * contrast
        alike_under += piece.tone - under[i] < 0.3 * contrast
    share = 1 / max(round_.size, 1)
    f[35], f[36], f[37] = (
        np.sqrt(leaking * share),
        np.sqrt(alike * share),
        np.sqrt(alike_under * share),
    )
    f[38] = squash(piece.tone - _mean(e.grey, round_), contrast)
    f[39] = squash(_mean(under, core) - _mean(under, round_), contrast / 2)
    f[40], f[41], f[42] = _edge_slopes(e, piece)

    # Its likeness in the other frames, wherever that has moved to.
    points = sample_points(frames, e, piece.core, piece.skirt, piece.round_)
    radius = LIKENESS_RADII[(body.size > 12) + (body.size > 150)]
    for role in (BEST, SECOND):
        k = e.others[role]
        gain = frames.exposure.gains[k, len(frames.planes) // 2]
        dy, dx = round(e.shifts[role, 0]), round(e.shifts[role, 1])
        cost, y, x = best_shift(points, frames.other_lumas[k], gain, dy, dx, radius)
        f[43 + role] = squash(cost, contrast / 5)
        f[45 + role] = squash(abs(y - dy) + abs(x - dx), 8)
        f[47 + role] = squash(cost, 2 * grain)
    f[49] = squash(_deviation(points.levels, some(0, points.y.size, points.y.size)), contrast / 3)

    # How well motion is followed hereabouts.
    first_step, second_step = frames.steps[e.others[BEST]], frames.steps[e.others[SECOND]]
    swerve = f32(0)
    for axis in range(2):
        swerve += abs(e.shifts[BEST, axis] / first_step - e.shifts[SECOND, axis] / second_step)
    f[50], f[51] = squash(swerve, 5), squash(e.spread, 1.5)
    residuals = frames.exposure.residuals
    discord, mismatch, lesser, greater = _unrest(residuals, box, UNREST_MARGIN, e.sign, contrast)
    f[60], f[61] = squash(lesser, body.size / 2), squash(greater, body.size / 2)
    _, _, lesser, greater = _unrest(
        residuals, box, 2 * UNREST_MARGIN + length // 2, e.sign, contrast
    )
    f[62], f[63] = squash(lesser, body.size), squash(greater, body.size)
    f[52], f[53] = squash(discord, 2 * grain), squash(discord, contrast / 5)
    f[54] = squash(mismatch, grain)
    f[55], f[56] = first_step * second_step > 0, e.unseen
    f[57] = (e.others[BEST] == e.others[BEYOND_BEST]) - (
        e.others[SECOND] == e.others[BEYOND_SECOND]
    )
    height, width = frames.luma.shape
    f[58] = squash(min(box[0], box[2], height - 1 - box[1], width - 1 - box[3]), 4)
    f[59] = squash(e.noise, 4)
    return f.reshape(REGION_FEATURES, 1)


def doubt(features: np.ndarray) -> np.ndarray:
    """Log-odds to hold back from each row of features, where a mistake would cost much picture.

    Large pieces are too rare for the network to learn their price.
    """
    rounded = features.astype(float).round(4)
    largeness = np.clip((4 * rounded[:, LOG_AREA] - np.log(LARGE)) / np.log(8), 0, 1)
    faint = np.clip((FAINT - rounded[:, CONTRAST]) * 8, 0, 1)
    displaced = np.clip((rounded[:, DISPLACED] - 0.25) * 5, 0, 1)
    reasons = np.column_stack(
        [np.ones(len(rounded)), faint, displaced, rounded[:, ONE_SIDED] * displaced]
    )
    tiny = 4 * rounded[:, LOG_AREA] < np.log(TINY)
    return largeness * (reasons * DOUBTS).sum(1) + TINY_DOUBT * tiny


@inner
def bounding_box(e: Evidence, places: np.ndarray) -> tuple[int, int, int, int]:
    """First and last row, first and last column."""
    (top, bottom), (left, right) = (
        extent(picked(e.patch.y, places)),
        extent(picked(e.patch.x, places)),
    )
    return top, bottom, left, right


@inner
def picked(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    out = np.empty(places.size, values.dtype)
    for n in range(places.size):
        out[n] = values[places[n]]
    return out


@inner
def sample_points(
    frames: Frames, e: Evidence, first: np.ndarray, second: np.ndarray, third: np.ndarray
) -> Ring:
    """A few pixels from each of three sets of places, half of them from the first."""
    y, x = np.empty(2 * LIKENESS_POINTS, np.int32), np.empty(2 * LIKENESS_POINTS, np.int32)
    levels, count = np.empty(2 * LIKENESS_POINTS, np.float32), 0
    for k, places in enumerate((first, second, third)):
        for n in some(0, places.size, LIKENESS_POINTS // (2 if k else 1)):
            y[count], x[count] = e.patch.y[places[n]], e.patch.x[places[n]]
            levels[count] = frames.luma[y[count], x[count]]
            count += 1
    return Ring(y[:count], x[:count], levels[:count])


@inner
def _edge_slopes(e: Evidence, piece: Piece) -> tuple[float, float, float]:
    """Along the edge: the slope of the frame, of its best match, and of their difference."""
    ours = theirs = between = f32(0)
    for i in piece.edge:
        ours += slope(e.grey, e.beside, i)
        theirs += slope(e.expected[BEST], e.beside, i)
        between += slope(e.excess[BEST], e.beside, i)
    scale = f32(max(piece.edge.size, 1)) * piece.contrast / f32(4)
    return squash(ours, scale), squash(theirs, scale), squash(between, scale)


@inner
def _unrest(
    residuals: np.ndarray, box: tuple[int, int, int, int], margin: int, sign: int, contrast: float
) -> tuple[float, float, float, float]:
    """Round a box: how far the nearest two frames are from each other and from this one, and the
    lesser and greater area in which they have something like the piece that this frame lacks."""
    top, left = max(box[0] - margin, 0) // SPACING, max(box[2] - margin, 0) // SPACING
    bottom = min((box[1] + margin) // SPACING + 1, residuals.shape[1])
    right = min((box[3] + margin) // SPACING + 1, residuals.shape[2])
    discord = mismatch = f32(0)
    first = second = 0
    for y in range(top, bottom):
        for x in range(left, right):
            a, b = residuals[0, y, x], residuals[1, y, x]
            discord += min(abs(a - b), f32(UNREST_CAP))
            mismatch += min(abs(a), abs(b), f32(UNREST_CAP))
            first += -sign * a > contrast / 2
            second += -sign * b > contrast / 2
    cells, area = f32((bottom - top) * (right - left)), f32(SPACING * SPACING)
    return (
        discord / cells,
        mismatch / cells,
        area * f32(min(first, second)),
        area * f32(max(first, second)),
    )


@inner
def _mean(values: np.ndarray, places: np.ndarray) -> float:
    total = f32(0)
    for i in places:
        total += values[i]
    return total / f32(max(places.size, 1))


@inner
def _deviation(values: np.ndarray, places: np.ndarray) -> float:
    mean, total = _mean(values, places), f32(0)
    for i in places:
        total += abs(values[i] - mean)
    return total / f32(max(places.size, 1))


@inner
def _gap(first: np.ndarray, second: np.ndarray, places: np.ndarray) -> float:
    total = f32(0)
    for i in places:
        total += abs(first[i] - second[i])
    return total / f32(max(places.size, 1))
