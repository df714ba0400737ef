"""Clips made from photographs: camera moves with a known flow, and motion that resembles dirt."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from restore.simulate import actors
from restore.simulate.drawing import Stroke
from restore.simulate.random import direction, log_uniform
from restore.simulate.sampling import quantise, resample

THROWN_SIZE = (3.0, 20.0)  # px; the sizes of dust and flakes
THROWN_SPEED = (0.02, 0.2)  # frame heights per frame; most never overlap their last position
SHUTTER = (0.2, 0.6)  # frames; a rotary shutter is open for about half of each
EDGE = (1.0, 2.2)  # px over which an outline fades; lenses are never quite sharp

SMALLEST_WALKER = 20.0  # px
WALKER_SPEED = (1.0, 25.0)  # px per frame
STRIDE = (5.0, 25.0)  # frames for two steps; from an undercranked run to a stroll at 24 frames/s
STRIDE_LENGTH = (0.4, 1.0)  # body heights; shorter for someone who walks partly towards the camera
CROWD = (4, 11)  # walkers; enough that some always cross
PAN_SPEED = (0.3, 8.0)  # px per frame
ZOOM_RATE = 0.015  # per frame at most, and less in a long clip so that the photograph suffices


@dataclass(frozen=True)
class Camera:
    """A steady zoom about the frame's centre and a pan. At time 0 the scale is 1."""

    shape: tuple[int, int]
    zoom: float
    pan: complex

    @property
    def centre(self) -> complex:
        return complex(self.shape[1] - 1, self.shape[0] - 1) / 2

    def project(self, point: complex, time: float) -> complex:
        """Where the point that is seen at `point` at time 0 is seen at `time`."""
        scale = self.zoom**time
        panned = time if self.zoom == 1 else (scale - 1) / (self.zoom - 1)
        return self.centre + scale * (point - self.centre) + panned * self.pan

    def view(self, still: np.ndarray, aim: complex, time: float) -> np.ndarray:
        """The float32 frame at `time`, of a still whose point `aim` is in the centre at time 0."""
        origin, scale = self.project(self.centre, time), self.zoom**time
        rows = aim.imag + (np.arange(self.shape[0]) - origin.imag) / scale
        columns = aim.real + (np.arange(self.shape[1]) - origin.real) / scale
        return resample(still, rows, columns)

    def flow(self, shift: complex = 0, next_shift: complex = 0) -> np.ndarray:
        """Float32 (H, W, 2) from any frame to the next, each displaced in the gate by its shift."""
        y, x = np.indices(self.shape)
        flow = (self.zoom - 1) * (x + 1j * y - shift - self.centre) + self.pan + next_shift - shift
        return np.dstack([flow.real, flow.imag]).astype(np.float32)


def move_still(
    still: np.ndarray,
    frames: int,
    shape: tuple[int, int],
    *,
    zoom: float = 1.0,
    pan: tuple[float, float] = (0.0, 0.0),
) -> tuple[np.ndarray, np.ndarray]:
    """Film an (H, W) or (H, W, C) photograph, which is mirrored where the view leaves it.

    From each frame to the next the picture grows `zoom` times about the centre and then moves by
    `pan`, (x, y) in pixels. Half-way through, the photograph is centred and at its own scale.

    Returns the uint8 clip, with frames of `shape` (rows, columns), and the true flow from any frame
    to the next: float32 (rows, columns, 2), x before y.
    """
    still = np.atleast_3d(still).astype(np.float32)
    camera = Camera(shape, zoom, complex(*pan))
    aim = complex(still.shape[1] - 1, still.shape[0] - 1) / 2
    clip = np.stack([quantise(camera.view(still, aim, time)) for time in _times(frames)])
    return clip, camera.flow()


def throw(
    clip: np.ndarray,
    rng: np.random.Generator,
    *,
    count: int = 3,
    size: float | None = None,
    speed: float | None = None,
    tone: float | None = None,
    shutter: float | None = None,
    birds: float = 0.35,
) -> np.ndarray:
    """A copy of a clip with `count` small, fast objects that belong to the picture.

    Each flies straight or on a parabola, and is a bird with probability `birds`, or else a ball.
    `size` is in pixels, `speed` in pixels per frame at mid-flight, `tone` in grey levels and
    `shutter` in frames of motion blur; those left at None are drawn anew for each object.
    An object crosses the frame once, so a long clip needs a larger `count`.
    """
    height, width, channels = clip.shape[1:]
    flyers = []
    for _ in range(count):
        pace = height * log_uniform(rng, *THROWN_SPEED) if speed is None else speed
        path = _flight(rng, len(clip), (height, width), pace)
        cloth = actors.plain_cloth(rng, _any_tone(rng) if tone is None else tone, channels)
        span = log_uniform(rng, *THROWN_SIZE) if size is None else size
        is_bird = rng.random() < birds
        flyer = actors.bird(rng, path, span, cloth) if is_bird else actors.ball(path, span, cloth)
        flyers.append((flyer, _shutter(rng) if shutter is None else shutter, rng.uniform(*EDGE)))
    thrown = np.empty_like(clip)
    for index, time in enumerate(_times(len(clip))):
        canvas = clip[index].astype(np.float32)
        for flyer, exposure, edge in flyers:
            actors.film_actor(canvas, flyer, time, exposure, edge)
        thrown[index] = quantise(canvas)
    return thrown


def street(
    stills: Sequence[np.ndarray], rng: np.random.Generator, frames: int, shape: tuple[int, int]
) -> np.ndarray:
    """People who cross one another and pass behind posts, in front of a photograph.

    `stills` are uint8 (H, W) or (H, W, C) photographs. One becomes the still, panning or zooming
    backdrop and decides the number of channels; pieces of all of them become clothes.
    Returns a uint8 clip with frames of `shape` (rows, columns).
    """
    stills = [np.atleast_3d(still) for still in stills]
    backdrop = stills[rng.integers(len(stills))].astype(np.float32)
    channels = backdrop.shape[2]
    slack = np.maximum(np.subtract(backdrop.shape[:2], shape), 0)
    aim_y, aim_x = (np.array(backdrop.shape[:2]) - 1 + slack * rng.uniform(-1, 1, 2)) / 2
    camera = _street_camera(rng, frames, shape)
    shutter, edge = _shutter(rng), rng.uniform(*EDGE)

    def cloth() -> actors.Cloth:
        return actors.random_cloth(rng, stills, channels)

    references = _crowd(rng, frames, shape, cloth)
    for _ in range(rng.integers(1, 5)):
        references.insert(
            rng.integers(len(references) // 2, len(references) + 1), _post(rng, camera, cloth())
        )

    clip = np.empty((frames, *shape, channels), np.uint8)
    for index, time in enumerate(_times(frames)):
        canvas = camera.view(backdrop, complex(aim_x, aim_y), time)
        for actor in references:
            actors.film_actor(canvas, actor, time, shutter, edge)
        clip[index] = quantise(canvas)
    return clip


def _times(frames: int) -> list[float]:
    """The time of each frame, counted from the middle of the clip."""
    return [index - (frames - 1) / 2 for index in range(frames)]


def _shutter(rng: np.random.Generator) -> float:
    return rng.uniform(*SHUTTER) if rng.random() < 0.5 else 0.0


def _any_tone(rng: np.random.Generator) -> float:
    """A grey level, more often near black or white, where dirt's are."""
    return 255 * rng.beta(0.4, 0.4)


def _flight(
    rng: np.random.Generator, frames: int, shape: tuple[int, int], speed: float
) -> Callable[[float], complex]:
    """A line or a parabola that is well inside the frame at some moment of the clip."""
    through = complex(shape[1] * rng.uniform(0.2, 0.8), shape[0] * rng.uniform(0.2, 0.8))
    moment, velocity = frames * rng.uniform(-0.3, 0.3), speed * direction(rng)
    gravity = 1j * speed * rng.uniform(0.03, 0.25) if rng.random() < 0.5 else 0
    return lambda time: through + (velocity + gravity * (time - moment) / 2) * (time - moment)


def _street_camera(rng: np.random.Generator, frames: int, shape: tuple[int, int]) -> Camera:
    """Half of all cameras stand still; the others pan, and half of those zoom too."""
    move = rng.random()
    pan = log_uniform(rng, *PAN_SPEED) * direction(rng) if move > 0.5 else 0j
    rate = min(ZOOM_RATE, 0.5 / frames) * rng.uniform(-1, 1) if move > 0.75 else 0.0
    return Camera(shape, 1 + rate, complex(pan.real, 0.4 * pan.imag))


def _crowd(
    rng: np.random.Generator, frames: int, shape: tuple[int, int], cloth: Callable[[], actors.Cloth]
) -> list[actors.Actor]:
    """Walkers, from far to near. They come in pairs that meet at some moment of the clip."""
    rows, columns = shape
    tallest = max(rows, SMALLEST_WALKER)
    meetings = []
    for _ in range(math.ceil(rng.integers(*CROWD) / 2)):
        # Distant people are favoured, since their limbs are the size of dirt.
        height = SMALLEST_WALKER * (tallest / SMALLEST_WALKER) ** rng.beta(1.3, 1.7)
        place = complex(columns * rng.uniform(0.1, 0.9), rows * rng.uniform(0.2, 0.8))
        meetings.append((height, place, frames * rng.uniform(-0.5, 0.5)))
    return [
        _passer_by(rng, height * rng.uniform(1, 1.2), place, moment, columns, cloth)
        for height, place, moment in sorted(meetings, key=lambda meeting: meeting[0])
        for _ in range(2)
    ]


def _passer_by(
    rng: np.random.Generator,
    height: float,
    place: complex,
    moment: float,
    columns: int,
    cloth: Callable[[], actors.Cloth],
) -> actors.Actor:
    """A walker who is near `place` at `moment`, and re-enters the frame after leaving it."""
    stride, facing = log_uniform(rng, *STRIDE), float(rng.choice([-1, 1]))
    speed = float(np.clip(height * rng.uniform(*STRIDE_LENGTH) / stride, *WALKER_SPEED))
    place += 0.2 * height * rng.random() * direction(rng)
    slope = rng.normal(0, 0.15)

    def hips(time: float) -> complex:
        x = (place.real + facing * speed * (time - moment) + height) % (columns + 2 * height)
        return complex(x - height, place.imag + slope * (x - height - place.real))

    return actors.walker(rng, hips, height, stride, facing, [cloth() for _ in range(5)])


def _post(rng: np.random.Generator, camera: Camera, cloth: actors.Cloth) -> actors.Actor:
    """A thin upright that stands still in the scene."""
    rows, columns = camera.shape
    foot = complex(columns * rng.random(), rows * rng.uniform(0.6, 1.1))
    top = foot + rows * complex(rng.normal(0, 0.03), -rng.uniform(0.4, 1.1))
    radius = log_uniform(rng, 0.7, 4)  # px

    def pose(time: float) -> list[actors.Limb]:
        seen = radius * camera.zoom**time
        return [(Stroke(camera.project(foot, time), camera.project(top, time), seen, seen), cloth)]

    return pose
