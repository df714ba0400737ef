"""Look-up tables in .cube files, as Adobe and DaVinci Resolve write them."""

import hashlib
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageFilter

from restore.errors import InputError
from restore.media.text.plain import read_text

LARGEST = {"LUT_1D_SIZE": 65_536, "LUT_3D_SIZE": 65}
KEYWORDS = {  # and how many numbers follow each
    **dict.fromkeys(LARGEST, 1),
    **dict.fromkeys(("DOMAIN_MIN", "DOMAIN_MAX"), 3),
    **dict.fromkeys(("LUT_1D_INPUT_RANGE", "LUT_3D_INPUT_RANGE"), 2),
}


@dataclass(frozen=True, eq=False)
class Lut:
    """A curve for each channel, and then perhaps a cube."""

    name: str
    digest: str
    inputs: np.ndarray  # (knots, 3), ascending
    outputs: np.ndarray  # (knots, 3): from 0 to 1 over the cube's side, or the display's range
    cube: ImageFilter.Color3DLUT | None

    def shaped(self, values: np.ndarray) -> np.ndarray:
        """(..., 3) uint8 from (..., 1 or 3) values."""
        values = np.broadcast_to(values, (*values.shape[:-1], 3))
        curves = [
            np.interp(values[..., c], self.inputs[:, c], self.outputs[:, c]) for c in range(3)
        ]
        return np.rint(255 * np.stack(curves, axis=-1).clip(0, 1)).astype(np.uint8)

    def through_cube(self, shaped: np.ndarray) -> np.ndarray:
        return np.array(Image.fromarray(shaped).filter(self.cube)) if self.cube else shaped


def read_lut(path: str) -> Lut:
    stated, table = _parsed(path)
    sizes = []
    for keyword, most in LARGEST.items():
        (size,) = stated.get(keyword, [0])
        if keyword in stated and not (2 <= size <= most and size == int(size)):
            raise InputError(f"{path}: {keyword} is {size:g}; the range is 2 to {most:,}")
        sizes.append(int(size))
    knots, side = sizes
    if not (knots or side):
        raise InputError(f"{path}: is not a .cube file; it has no LUT_3D_SIZE or LUT_1D_SIZE")
    if len(table) != knots + side**3:
        raise InputError(f"{path}: has {len(table):,} rows, and its size needs {knots + side**3:,}")

    def domain(keyword: str, is_first: bool) -> np.ndarray:
        given = stated if is_first else {}
        ends = np.array([given.get("DOMAIN_MIN", [0] * 3), given.get("DOMAIN_MAX", [1] * 3)])
        ends = np.column_stack([stated[keyword]] * 3) if keyword in stated else ends
        if (ends[0] >= ends[1]).any():
            raise InputError(f"{path}: its range of input values is empty")
        return ends

    cube_ends = domain("LUT_3D_INPUT_RANGE", not knots)
    low, high = domain("LUT_1D_INPUT_RANGE", True) if knots else cube_ends
    inputs = np.linspace(low, high, knots or 2)
    outputs, cube = table[:knots] if knots else cube_ends, None
    if side:
        outputs = (outputs - cube_ends[0]) / (cube_ends[1] - cube_ends[0])
        cube = ImageFilter.Color3DLUT(side, table[knots:].astype(np.float32).clip(-1, 2))
    digest = hashlib.sha256(b"".join(each.tobytes() for each in (inputs, outputs, table)))
    return Lut(Path(path).name, digest.hexdigest()[:16], inputs, outputs, cube)


def _parsed(path: str) -> tuple[dict[str, list[float]], np.ndarray]:
    stated = {}
    table: list[list[float]] = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not (words := line.partition("#")[0].split()):
            continue
        keyword = words[0].upper()
        if keyword in KEYWORDS:
            stated[keyword] = _numbers(words[1:], KEYWORDS[keyword], path, number)
        elif table or not re.match(r"[A-Z_]{4}", keyword):  # a title, or a maker's own keyword
            table.append(_numbers(words, 3, path, number))
    return stated, np.array(table).reshape(-1, 3)


def _numbers(words: list[str], count: int, path: str, line: int) -> list[float]:
    try:
        values = list(map(float, words))
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        wanted = "a number" if count == 1 else f"{count} numbers with decimal points, and spaces"
        raise InputError(f"{path}: line {line}: has {' '.join(words)[:40]!r}; it needs {wanted}")
    return values
