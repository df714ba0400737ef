"""What one scratch does to the picture, fitted row by row, and undone.

    seen = picture + strength(row) * profile(column - centre(row)) * (tint - opacity * picture)

Opacity is 0 for a scratch that only adds light, and 1 for one that hides the picture.
"""

import numpy as np
from scipy import linalg, ndimage

from restore.scratches.bridge import Bridge
from restore.scratches.lines import Scratch, profile

ROUNDS = 4
FINE = 8  # samples of the profile to a pixel
KNOT = 0.5  # pixels between the points at which a profile may leave its first guess
SHAPE_DOUBT = 0.06  # of the peak; how far it is expected to
LEAST_RANGE = 6.0  # grey levels that the picture must vary by, to show a scratch's opacity
ALIKE = 3.0  # rows over which the errors of a bridge are alike
PACES = (0.002, 0.008, 0.03, 0.1)  # from row to row: of the strength, and in pixels of the centre
STRENGTH_DOUBT = 0.04  # share of the strength that a fit leaves unknown
CENTRE_DOUBT = 0.06  # pixels, likewise
OUTLIER = 3.0  # times the expected square misfit, at which a row counts half


class Veil:
    """Arrays are (rows, columns, colours) of a window that follows the scratch, in grey levels."""

    def __init__(
        self,
        scratch: Scratch,
        seen: np.ndarray,
        guess: Bridge,
        away: np.ndarray,
        inside: np.ndarray,
        limits: tuple[float, float],
    ) -> None:
        self.seen, self.limits, self.away, self.inside = seen, limits, away, inside[..., None]
        self.guess, self.roughness = guess
        self.clipped = (seen <= limits[0] + 0.5) | (seen >= limits[1] - 0.5)
        reach = np.ceil(np.abs(away).max()) + 2
        self.places = np.arange(-reach * FINE, reach * FINE + 1) / FINE
        self.shape = profile(self.places, scratch.width, scratch.blur)
        self.shift, self.strength = np.zeros(len(seen)), np.ones(len(seen))
        self.tint, self.opacity = np.zeros(seen.shape[2]), 0.0
        self.weights = 1 / (self.roughness + np.median(self.roughness))
        for turn in range(ROUNDS):
            self._fit_blend()
            if turn == 0:
                self._weigh()
                self._fit_blend()
            self._fit_shape()
            self._fit_rows(PACES[: turn + 2])
            self._weigh()

    def lifted(self) -> np.ndarray:
        """The likeliest picture: what is seen where the veil is thin, the guess where it is not."""
        cover, slope = self._cover(), self._slope()
        doubt = np.square(self._contrast()) * (
            (STRENGTH_DOUBT * cover) ** 2 + (CENTRE_DOUBT * slope) ** 2
        )
        # A row that the fit does not explain is the more likely to be wrong, the smoother its sides.
        surprise = (self._misfits() / (OUTLIER * self.roughness)).clip(min=1)[:, None, None]
        through = (1 - self.opacity * cover).clip(min=0)
        trust = 1 / (doubt * surprise**2 + 0.1)
        trust[self.clipped & (cover > 0.05)] = 0
        trust = np.where(self.inside, trust, 1e6)
        tension = np.ones(self.away.shape) / self.roughness[:, None]
        tension[:, -1] = 0
        tension = tension.ravel()
        picture, pull = self.guess.copy(), trust * through * self._residual()
        for colour in range(picture.shape[2]):
            diagonal = (trust * through**2)[..., colour].ravel() + tension + np.roll(tension, 1)
            detail = linalg.solveh_banded(
                [diagonal + 1e-9, -tension], pull[..., colour].ravel(), lower=True
            )
            picture[..., colour] += detail.reshape(self.away.shape)
        return np.where(self.inside, picture, self.seen)

    def _shape_at(self, offset: float = 0.0) -> np.ndarray:
        away = self.away - self.shift[:, None] + offset
        return np.interp(away, self.places, self.shape)[..., None] * self.inside

    def _cover(self) -> np.ndarray:
        return self.strength[:, None, None] * self._shape_at()

    def _slope(self) -> np.ndarray:
        """Of the cover, as the centre moves right."""
        return self.strength[:, None, None] * (self._shape_at(-0.25) - self._shape_at(0.25)) * 2

    def _contrast(self) -> np.ndarray:
        return self.tint - self.opacity * self.guess

    def _residual(self) -> np.ndarray:
        expected = self.guess + self._cover() * self._contrast()
        expected = np.where(self.clipped, expected.clip(*self.limits), expected)
        return (self.seen - expected) * self.inside

    def _misfits(self) -> np.ndarray:
        return np.square(np.diff(self._residual(), axis=1)).mean((1, 2))

    def _weigh(self) -> None:
        misfits = self._misfits()
        usual = self.roughness + np.median(misfits)
        self.weights = 1 / (usual + ndimage.uniform_filter1d(misfits, 3) / OUTLIER)

    def _equations(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's normal equations for some changes to the model, stacked on the first axis.

        They fit the steps across a row, which are independent where its levels are not.
        """
        residual = self._residual()
        changes = changes * ~(self.clipped & (residual == 0))
        steps = np.diff(changes, axis=2).reshape(len(changes), len(residual), -1).swapaxes(0, 1)
        wanted = np.diff(residual, axis=1).reshape(len(residual), -1, 1)
        weights = self.weights[:, None, None] / (ALIKE * residual.shape[2])
        return steps @ steps.swapaxes(1, 2) * weights, (steps @ wanted * weights)[..., 0]

    def _fit_blend(self) -> None:
        cover, colours = self._cover(), len(self.tint)
        mean = (cover * self.guess).sum((0, 1)) / (cover.sum() + 1e-9)
        changes = [cover * unit for unit in np.eye(colours)] + [cover * (mean - self.guess)]
        matrix, vector = (part.sum(0) for part in self._equations(np.array(changes)))
        prior = LEAST_RANGE**2 * np.trace(matrix[:-1, :-1]) + 1e-6
        matrix[-1, -1] += prior
        vector[-1] += prior * (self._dullness() - self.opacity)
        *tint, more = np.linalg.solve(matrix + 1e-6 * np.eye(colours + 1), vector)
        more = (
            np.clip(self.opacity + more, -1.5, 1 / max(np.median(cover.max(1)), 0.1)) - self.opacity
        )
        self.tint, self.opacity = self.tint + tint + more * mean, self.opacity + more

    def _dullness(self) -> float:
        """The share of the grain and detail beside the scratch that is missing along its middle."""
        middle = self.seen[np.arange(len(self.seen)), np.abs(self.away).argmin(1)]
        ours, theirs = (
            np.minimum(np.abs(np.diff(each, axis=0)), 10).mean() + 0.3
            for each in (middle, self.seen[:, [0, -1]])
        )
        return max(1 - ours / theirs, 0.0)

    def _fit_shape(self) -> None:
        away = self.away - self.shift[:, None]
        count = int(np.abs(away[self.inside[..., 0]]).max() / KNOT) + 1
        knots = KNOT * np.arange(-count, count + 1)
        hats = (1 - np.abs(away - knots[:, None, None]) / KNOT).clip(min=0)[..., None]
        unit = self.strength[:, None, None] * self._contrast() * self.inside
        matrix, vector = (part.sum(0) for part in self._equations(hats * unit))
        more = np.linalg.solve(matrix + np.eye(len(knots)) / SHAPE_DOUBT**2, vector)
        self.shape = self.shape + np.interp(self.places, knots, more, 0, 0)

    def _fit_rows(self, paces: tuple[float, ...]) -> None:
        contrast = self._contrast()
        matrix, vector = self._equations((self._shape_at() * contrast)[None])
        self.strength = _walk(self.strength, matrix[:, 0, 0], vector[:, 0], paces).clip(0, 2)
        matrix, vector = self._equations((self._slope() * contrast)[None])
        self.shift = _walk(self.shift, matrix[:, 0, 0], vector[:, 0], paces).clip(-1.5, 1.5)


def _walk(
    old: np.ndarray, weights: np.ndarray, pulls: np.ndarray, paces: tuple[float, ...]
) -> np.ndarray:
    """The random walk that best explains `old + pulls / weights`, at the likeliest pace.

    It may also jump, as where a scratch ends.
    """
    weights = weights + 1e-6
    wanted = weights * old + pulls

    def solved(stiffness: np.ndarray) -> tuple[float, np.ndarray]:
        below = np.append(stiffness, 0)
        factor = linalg.cholesky_banded([weights + below + np.roll(below, 1), -below], lower=True)
        walk = linalg.cho_solve_banded((factor, True), wanted)
        return (wanted * walk).sum() + np.log(stiffness).sum() - 2 * np.log(factor[0]).sum(), walk

    tried = {pace: solved(np.full(len(old) - 1, pace**-2)) for pace in paces}
    pace = max(paces, key=lambda each: tried[each][0])
    walk = tried[pace][1]
    for _ in range(3):
        walk = solved(1 / (0.7 * pace**2 + 2 * np.diff(walk) ** 2))[1]
    return walk
