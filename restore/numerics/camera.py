"""The camera's motion: what most of a flow field or of tracked patches shares.

Without either, it is the shift at which two whole pictures correlate best.
"""

from typing import NamedTuple

import numpy as np

FAINT = 3.0  # grey levels a pixel; steeper slopes all count alike, whatever the exposure
SURE = 0.1  # working pixels; no patch is trusted further, so that area counts for more than detail
AGREED = 3.0  # standard deviations within which a patch follows a motion
GUESSES = 90  # enough to hit on a motion that a quarter of the patches share
LAYERS = 3  # motions that are kept: the background may come after two subjects
FAINTEST = 0.25  # the least vote; below it a patch is flat, and only repeats the flow
FEWEST = 4  # patches that must agree
ROUNDS = 4  # of reweighted least squares

Trend = tuple[float, float, float, float]  # slopes of x flow, then of y flow: down and across


class Patches(NamedTuple):
    """A grid of patches. Vectors are x then y, in working pixels."""

    places: np.ndarray  # (patches, 2), from the centre of the frame
    moves: np.ndarray  # (patches, 2), since the other frame
    trust: np.ndarray  # (patches, 2, 2), the inverse of each move's covariance; 0 if lost


def dominant_vector(fields: np.ndarray) -> np.ndarray:
    """The median of each component of (..., 2, rows, columns) flow, as (..., 2)."""
    count = fields.shape[-2] * fields.shape[-1]
    return np.partition(fields.reshape(*fields.shape[:-2], count), count // 2)[..., count // 2]


def camera_trend(flow: np.ndarray) -> Trend:
    """The slopes that most of a field shares: a zoom or a roll."""
    dy, dx = flow.shape[1] // 4, flow.shape[2] // 4
    down = dominant_vector(flow[:, dy::3, ::3] - flow[:, :-dy:3, ::3]).tolist()
    across = dominant_vector(flow[:, ::3, dx::3] - flow[:, ::3, :-dx:3]).tolist()
    return down[0] / dy, across[0] / dx, down[1] / dy, across[1] / dx


def layers(patches: Patches) -> tuple[np.ndarray, np.ndarray]:
    """The motions that many patches share, greatest first, and each patch's vote for each.

    Motions are (layers, 4): right, down, roll and zoom. Votes are (layers, patches), up to 1.
    """
    places, moves, trust = patches
    votes = (np.einsum("pii->p", trust).clip(0) * SURE**2 / 2) ** 0.25
    votes[votes < FAINTEST] = 0
    motions: list[np.ndarray] = []
    layer_votes, effects = [], _effects_at(places)
    while len(motions) < LAYERS and np.count_nonzero(votes) >= FEWEST:
        guesses = _guesses(places, moves, votes)
        misses = moves - (guesses @ effects.reshape(-1, 4).T).reshape(len(guesses), -1, 2)
        motion = guesses[np.sum(_agreement(misses, trust) * votes, axis=1).argmax()]
        for _ in range(ROUNDS):
            misses = moves - np.einsum("pik,k->pi", effects, motion)
            agreed = _agreement(misses, trust) * (votes > 0)
            motion = motion + _fitted(effects, misses, trust * agreed[:, None, None])
        if np.sum(agreed > 0.25) < FEWEST:
            break
        motions.append(motion)
        layer_votes.append(votes * agreed)
        votes[agreed > 0.1] = 0
    return np.reshape(motions, (len(motions), 4)), np.reshape(
        layer_votes, (len(motions), len(places))
    )


def _guesses(places: np.ndarray, moves: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """Motions that pairs of patches propose. As complex numbers, move = shift + turn * place."""
    place, move = (each[:, 0] + 1j * each[:, 1] for each in (places, moves))
    one, two = np.random.default_rng(0).choice(len(place), (2, GUESSES), p=votes / votes.sum())
    turn = (move[one] - move[two]) / np.where(one == two, np.inf, place[one] - place[two])
    turn[::3] = 0
    shift = move[one] - turn * place[one]
    return np.column_stack([shift.real, shift.imag, turn.imag, turn.real])


def _effects_at(places: np.ndarray) -> np.ndarray:
    """How far a unit of right, down, roll and zoom moves each place: (places, 2, 4)."""
    (x, y), one = places.T, np.ones(len(places))
    return np.moveaxis(np.array([(one, 0 * one, -y, x), (0 * one, one, x, y)]), 2, 0)


def _agreement(misses: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """From 1 for a patch that follows a motion to 0 for one that goes its own way."""
    x, y = misses[..., 0], misses[..., 1]
    squared = trust[:, 0, 0] * x * x + 2 * trust[:, 0, 1] * x * y + trust[:, 1, 1] * y * y
    return 1 / (1 + squared / AGREED**2) ** 2


def _fitted(effects: np.ndarray, moves: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """The least-squares motion of (..., patches, 2) moves; 0 in any way that they leave open."""
    weighted = np.einsum("...pij,pjk->...pik", trust, effects)
    least = np.diag(np.mean(effects**2, axis=(0, 1))) + 1e-9 * np.eye(4)
    system = np.einsum("...pik,pil->...kl", weighted, effects) + least
    pull = np.einsum("...pik,...pi->...k", weighted, moves)
    return np.linalg.solve(system, pull[..., None])[..., 0]


def unit_slopes(picture: np.ndarray) -> np.ndarray:
    """Slopes as complex numbers, of nearly unit length where they are steep."""
    here = picture[:-1, :-1]
    slopes = picture[1:, :-1] - here + np.complex64(1j) * (picture[:-1, 1:] - here)
    slopes -= slopes.mean() if slopes.size else 0
    return slopes / (np.abs(slopes) + np.float32(FAINT))


def correlation_peak(
    before: np.ndarray, after: np.ndarray, farthest: float = 0.5
) -> tuple[float, float, float]:
    """The greatest correlation of two pictures' `unit_slopes`, and its shift down and across.

    Shifts are shares of the sides, up to `farthest`. They wrap round, as a frame that slips does.
    """
    sums = np.fft.ifft2(np.fft.fft2(after) * np.fft.fft2(before).conj()).real
    down, across = (np.fft.fftfreq(side) for side in sums.shape)
    sums[np.abs(down) > farthest] = sums[:, np.abs(across) > farthest] = 0
    y, x = np.unravel_index(sums.argmax(), sums.shape)
    return sums[y, x], down[y], across[x]
