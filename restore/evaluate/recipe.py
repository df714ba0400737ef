"""What a simulation is asked for. Imports nothing heavy, since the command line reads it."""

import math
from dataclasses import dataclass

from restore.errors import InputError

STILL_LENGTH = 12  # frames
MOST_ZOOM = 1000  # times, over a whole clip; by then a photograph is a few pixels, or a tiling
DIRT_KINDS = ("plain", "fine", "faint", "abraded", "soft", "lasting")
ENCODINGS = ("video", "log", "linear", "negative")
LIMITS = {
    "seed": (0, 2**64 - 1),
    "amount": (0, 50),
    "scratches": (0, 100),
    "gate_hairs": (0, 12),
    "copies": (1, 6),
    "grain": (0, 64),
    "weave": (0, 100),
    "flicker": (0, 0.5),
    "zoom": (0.5, 2),
    "pan": (-1000, 1000),
    "length": (1, 100_000),
}


@dataclass(frozen=True, kw_only=True)
class Recipe:
    seed: int = 0
    amount: float = 1.0  # times the ordinary number of blotches
    dirt: str = "plain"
    scratches: int = 0
    gate_hairs: int = 0
    grain: float = 0.0  # these three are as in `restore.simulate.as_film`
    weave: float = 0.0
    flicker: float = 0.0
    zoom: float = 1.0  # these two are as in `restore.simulate.move_still`
    pan: tuple[float, float] = (0.0, 0.0)
    length: int | None = None  # frames made of a still
    copies: int = 1  # times that each frame is shown
    encoding: str = "video"
    overscan: bool = False

    def __post_init__(self) -> None:
        for name, (least, most) in LIMITS.items():
            for value in self.pan if name == "pan" else [getattr(self, name)]:
                if value is not None and not least <= value <= most:
                    flag = "--" + name.replace("_", "-")
                    raise InputError(f"{flag} is {value}; give a number from {least} to {most}")
        length = self.length or STILL_LENGTH
        if abs(math.log(self.zoom)) * (length - 1) > math.log(MOST_ZOOM):
            raise InputError(
                f"--zoom is {self.zoom} a frame, which is more than {MOST_ZOOM} times in {length} "
                "frames; give a factor nearer 1, such as 1.02, or a shorter --length"
            )

    @property
    def needs_still(self) -> bool:
        return self.zoom != 1 or any(self.pan) or self.length is not None

    @property
    def is_rescanned(self) -> bool:
        """Whether the frames differ from the source's in size or encoding."""
        return self.overscan or self.encoding != "video"
