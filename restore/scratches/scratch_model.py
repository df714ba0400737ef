"""What one scratch does to the picture, fitted row by row, and undone.

    seen = picture + strength(row) * profile(column - centre(row)) * (tint - opacity * picture)

Opacity is 0 for a scratch that only adds light, and 1 for one that hides the picture.
"""

import numpy as np
from scipy import linalg, ndimage, special

from restore.scratches.interpolation import Interpolation, smoothest
from restore.scratches.lines import profile

ROUNDS = 4
FINE = 8  # samples of the profile to a pixel
KNOT = 0.5  # pixels between the points at which a profile may leave its first guess
SHAPE_DOUBT = 0.07  # of the peak; how far it is expected to
LEAST_RANGE = 6.0  # grey levels that the picture must vary by, to show a scratch's opacity
ALIKE = 2.0  # rows over which the errors of the interpolation are alike
PACES = (0.002, 0.008, 0.03, 0.1)  # from row to row: of the strength, and in pixels of the centre
STRENGTH_DOUBT = 0.08  # share of the strength that a fit leaves unknown
CENTRE_DOUBT = 0.06  # pixels, likewise
STRONGEST = 1.7  # times its usual strength; what is stronger still is picture
OUTLIER = 2.0  # times the expected square misfit, at which a row counts half


class ScratchModel:
    """Arrays are (rows, columns, colours) of a window that follows the scratch, in grey levels."""

    def __init__(
        self,
        seen: np.ndarray,
        guess: Interpolation,
        away: np.ndarray,
        inside: np.ndarray,
        section: tuple[float, float],
        ceiling: float,
    ) -> None:
        """`away` is each pixel's distance from the centre; `section` is the width and the blur."""
        self.seen, self.away, self.inside = seen, away, inside[..., None]
        self.guess, self.roughness = guess
        self.clipped = 1 * (seen >= ceiling - 0.5) - (np.abs(seen) < 0.5)
        reach = np.ceil(np.abs(away).max()) + 2
        self.places = np.arange(-reach * FINE, reach * FINE + 1) / FINE
        self.shape = profile(self.places, *section)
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

    def restored(self) -> np.ndarray:
        """The likeliest picture: as seen under a faint scratch, else the interpolation."""
        cover, slope = self._cover(), self._slope()
        doubt = np.square(self._contrast()) * (
            (STRENGTH_DOUBT * cover) ** 2 + (CENTRE_DOUBT * slope) ** 2
        )
        # What the fit leaves in a row is detail, unless a flaw in the scratch itself explains it.
        roughness = self.roughness + self._unexplained()
        surprise = (self._misfits() / (OUTLIER * roughness)).clip(min=1)[:, None, None]
        through = (1 - self.opacity * cover).clip(min=0)
        trust = 1 / (doubt * surprise**2 + 0.1)
        saturated = (self.clipped != 0) & (cover > 0.05)
        trust = np.where(self.inside, trust, 1e3)
        known = np.where(saturated, 0, trust)
        residual = (self.seen - self.guess - cover * self._contrast()) * self.inside
        detail = smoothest(known * through**2, known * through * residual, roughness)
        if saturated.any():
            # All that a clipped sample says is that the picture lay beyond some level.
            shown = through * detail
            spread = self._spread(cover) / 2  # less, now that its neighbours are known
            excess, sensitivity = _beyond(self.clipped * (residual - shown) / spread)
            residual = np.where(saturated, shown + self.clipped * spread * excess, residual)
            known = np.where(
                saturated,
                1 / (1 / trust + 0.3 * spread**2 * (1 - sensitivity) / (sensitivity + 1e-9)),
                trust,
            )
            detail = smoothest(known * through**2, known * through * residual, roughness)
        return np.where(self.inside, self.guess + detail, self.seen)

    def _unexplained(self) -> np.ndarray:
        """Each row's misfit, if the scratch may be missing there, a little stronger, or aside."""
        left, contrast = np.diff(self._residual()[0], axis=1), self._contrast()
        for change, limits in ((self._cover(), (-1, 0.25)), (self._slope(), (-0.7, 0.7))):
            steps = np.diff(change * contrast, axis=1)
            amount = (steps * left).sum((1, 2)) / (np.square(steps).sum((1, 2)) + 1e-9)
            left = left - amount.clip(*limits)[:, None, None] * steps
        return np.square(left).mean((1, 2))

    def _spread(self, cover: np.ndarray) -> np.ndarray:
        """Grey levels by which a sample may differ from what the guess and the fit predict."""
        through = (1 - self.opacity * cover).clip(min=0)
        return np.sqrt(self.roughness[:, None, None] * through**2 / 2 + 1)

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

    def _residual(self) -> tuple[np.ndarray, np.ndarray]:
        """What the fit leaves over, and the share of a change to it that each sample would show."""
        cover = self._cover()
        residual = (self.seen - self.guess - cover * self._contrast()) * self.inside
        sensitivity = np.ones(residual.shape)
        if (at := (self.clipped != 0) & self.inside).any():
            spread = np.broadcast_to(self._spread(cover), at.shape)[at] * self.clipped[at]
            excess, sensitivity[at] = _beyond(residual[at] / spread)
            residual[at] = spread * excess
        return residual, sensitivity

    def _misfits(self) -> np.ndarray:
        return np.square(np.diff(self._residual()[0], axis=1)).mean((1, 2))

    def _weigh(self) -> None:
        misfits = self._misfits()
        usual = self.roughness + np.median(misfits)
        self.weights = 1 / (usual + ndimage.uniform_filter1d(misfits, 3) / OUTLIER)

    def _equations(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's normal equations for some changes to the model, stacked on the first axis.

        They fit the steps across a row, which are independent where its levels are not.
        """
        residual, sensitivity = self._residual()
        changes = changes * sensitivity
        steps = np.diff(changes, axis=2).reshape(len(changes), len(residual), -1).swapaxes(0, 1)
        wanted = np.diff(residual, axis=1).reshape(len(residual), -1, 1)
        weights = self.weights[:, None, None] / (ALIKE * residual.shape[2])
        return steps @ steps.swapaxes(1, 2) * weights, (steps @ wanted * weights)[..., 0]

    def _fit_blend(self) -> None:
        cover, colours = self._cover(), len(self.tint)
        mean = (cover * self.guess).sum((0, 1)) / (cover.sum() + 1e-9)
        changes = [cover * unit for unit in np.eye(colours)] + [cover * (mean - self.guess)]
        matrix, vector = (part.sum(0) for part in self._equations(np.array(changes)))
        # In rough picture the guess is poor, and a fit to it would make any scratch look opaque.
        sound = self.weights * (self.clipped == 0).all(1).mean(1) + 1e-9
        prior = LEAST_RANGE**2 + 2 * np.average(self.roughness, weights=sound)
        prior = prior * np.trace(matrix[:-1, :-1]) + 1e-6
        matrix[-1, -1] += prior
        vector[-1] += prior * (self._lost_detail() - self.opacity)
        *tint, more = np.linalg.solve(matrix + 1e-6 * np.eye(colours + 1), vector)
        more = (
            np.clip(self.opacity + more, -1.5, 1 / max(np.median(cover.max(1)), 0.1)) - self.opacity
        )
        self.tint, self.opacity = self.tint + tint + more * mean, self.opacity + more

    def _lost_detail(self) -> float:
        """The share of the grain and detail beside the scratch that is missing along its middle."""
        rows, middle = np.arange(len(self.seen)), np.abs(self.away).argmin(1)
        sound = self.clipped[rows, middle] == 0
        pairs = sound[1:] & sound[:-1]
        ours, *theirs = (
            np.sqrt(np.abs(np.diff(self.seen[rows, x], axis=0))[pairs] + 0.5).sum() + 1
            for x in (middle, 0, -1)
        )
        return max(1 - (ours / np.mean(theirs)) ** 2, -1.0)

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
        self.strength = _walk(self.strength, matrix[:, 0, 0], vector[:, 0], paces)
        self.strength = self.strength.clip(0, STRONGEST * max(np.median(self.strength), 0.5))
        matrix, vector = self._equations((self._slope() * contrast)[None])
        self.shift = _walk(self.shift, matrix[:, 0, 0], vector[:, 0], paces).clip(-1.5, 1.5)


def _beyond(limit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of a standard normal above a limit, and its slope as the limit moves."""
    mean = np.sqrt(2 / np.pi) / special.erfcx(limit.clip(min=-20) / np.sqrt(2))
    return mean, (mean * (mean - limit)).clip(0, 1)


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
