"""Lossless compression of smooth int16 fields, such as the flow."""

import numpy as np


def compress(fields: np.ndarray) -> np.ndarray:
    """Differences down and then across, the sign in the lowest bit, as Zstandard of byte planes."""
    from imagecodecs import zstd_encode

    for axis in (-2, -1):
        fields = np.diff(fields, axis=axis, prepend=np.int16(0))
    codes = ((fields << 1) ^ (fields >> 15)).view(np.uint16)
    planes = np.array([codes, codes >> 8]).astype(np.uint8)
    return np.frombuffer(zstd_encode(planes.tobytes(), level=1), np.uint8)


def expand(data: np.ndarray, shape: list[int]) -> np.ndarray:
    from imagecodecs import zstd_decode

    low, high = np.frombuffer(zstd_decode(data.tobytes()), np.uint8).reshape(2, *shape)
    codes = high.astype(np.uint16) << 8 | low
    steps = (codes >> 1).view(np.int16) ^ -(codes & 1).view(np.int16)
    return steps.cumsum(-1, np.int16).cumsum(-2, np.int16)
