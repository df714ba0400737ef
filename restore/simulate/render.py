"""The generators one frame at a time, on unrounded grey levels: for any length and any depth."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np

from restore.simulate.dirt import DIRT_WIDTH, Blotch, gate_hair, lay, soil_frame
from restore.simulate.film import develop
from restore.simulate.sampling import quantise
from restore.simulate.scans import overscan
from restore.simulate.scenes import Camera
from restore.simulate.scratches import Scratch, add_scratches

# Random streams, so that more grain leaves the dirt as it was.
WEAVE, STOCK, DIRT, SCRATCH_KINDS, SCRATCHES, GATE, MARGINS = range(7)
SCRATCH_WIDTH, SCRATCH_STRENGTH = (1.0, 4.0), (0.3, 0.9)  # px, and opacity
WANDER = (6.0, 0.07)  # px and radians a frame of a scratch's sway; about 0.3 px a frame


@dataclass(frozen=True)
class Renderer:
    """A clip of `length` frames of `shape`, with the settings of `as_film` and `move_still`.

    `amount` is `soil`'s density, and `dirt` its kind or else "lasting". Frames are float32
    (H, W, C), and can be made in any order.
    """

    shape: tuple[int, int]
    length: int
    _: KW_ONLY
    seed: int = 0
    amount: float = 1.0
    dirt: str = "plain"
    scratches: int = 0
    gate_hairs: int = 0
    grain: float = 0.0
    weave: float = 0.0
    flicker: float = 0.0
    zoom: float = 1.0
    pan: tuple[float, float] = (0.0, 0.0)

    @property
    def alters_picture(self) -> bool:
        return any((self.grain, self.weave, self.flicker, self.zoom - 1, *self.pan))

    def expose(self, picture: np.ndarray, index: int) -> np.ndarray:
        """The undamaged frame. Camera and weave are one resampling, so that the flow is exact."""
        time = index - (self.length - 1) / 2
        aim = self._camera.centre - self._shift(index) / self.zoom**time
        exposed = self._camera.view(picture, aim, time)
        return develop(exposed, self._generator(STOCK, index), self.grain, self.flicker)

    def flow(self, index: int) -> np.ndarray:
        """(H, W, 2), x before y, from a frame to the next, if both are of the same picture."""
        return self._camera.flow(self._shift(index), self._shift(index + 1))

    def damage(self, frame: np.ndarray, index: int) -> np.ndarray:
        """Scratch and soil a frame in place, and return the mask of what was covered."""
        mask = np.zeros(self.shape, bool)
        if self.scratches:
            grooves = [
                replace(groove, column=groove.column + WANDER[0] * np.sin(WANDER[1] * index + turn))
                for groove, turn in self._scratches
            ]
            rounded = quantise(frame)
            (cut,), (mask,) = add_scratches(
                rounded[None], self._generator(SCRATCHES, index), *grooves
            )
            frame[mask] += np.subtract(cut[mask], rounded[mask], dtype=np.float32)
        kind, turn = self.dirt, index
        if kind == "lasting":  # for two frames and for three, in turn
            kind, turn = "plain", (2 * index + 1) // 5
        rng, scale = self._generator(DIRT, turn), max(self.shape[1] / DIRT_WIDTH, 1)
        labels = soil_frame(frame, rng, scale=scale, density=self.amount, kind=kind)
        for hair, corner in self._hairs:
            lay(hair, corner, frame, labels, 1)
        return mask | (labels > 0)

    def overscanned(self, frame: np.ndarray, index: int) -> np.ndarray:
        return overscan(frame, self._generator(MARGINS, index))

    @cached_property
    def _hairs(self) -> list[tuple[Blotch, np.ndarray]]:
        return [gate_hair(self._generator(GATE, n), self.shape) for n in range(self.gate_hairs)]

    @property
    def _camera(self) -> Camera:
        return Camera(self.shape, self.zoom, complex(*self.pan))

    @cached_property
    def _scratches(self) -> list[tuple[Scratch, float]]:
        """Each scratch, and where in its sway it starts."""
        rng = self._generator(SCRATCH_KINDS, 0)
        return [
            (
                Scratch(
                    column=rng.uniform(0.05, 0.95) * self.shape[1],
                    width=rng.uniform(*SCRATCH_WIDTH),
                    strength=rng.uniform(*SCRATCH_STRENGTH),
                    bright=rng.random() < 0.5,
                    soft=rng.random() < 0.5,
                ),
                rng.uniform(0, 2 * np.pi),
            )
            for _ in range(self.scratches)
        ]

    def _shift(self, index: int) -> complex:
        return self.weave * complex(*self._generator(WEAVE, index).standard_normal(2))

    def _generator(self, stream: int, index: int) -> np.random.Generator:
        return np.random.default_rng([stream, index, self.seed])
