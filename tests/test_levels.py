"""Samples as a viewer sees them, and back."""

import numpy as np
import pytest

from restore.levels import unviewed, viewed
from restore.numerics.picture import Picture
from restore.parallel.tile import Tile
from restore.records import Curve, Tone

MASKED = Curve("negative", (50000.0, 30000.0, 18000.0), (4000.0, 2000.0, 900.0))
TONES = {
    "video": Tone(20, 200, 255, "grey"),
    "yuv": Tone(64, 940, 1023, "yuv"),
    "log": Tone(0, 1023, 1023, "rgb", curve=Curve("log", (95.0,) * 3, (685.0,) * 3)),
    "yuv log": Tone(0, 1023, 1023, "yuv", curve=Curve("log", (145.0,) * 3, (650.0,) * 3)),
    "linear": Tone(0, 65535, 65535, "grey", curve=Curve("linear", (0.0,), (40000.0,))),
    "negative": Tone(0, 65535, 65535, "rgb", curve=MASKED),
    "float log": Tone(0, 1, 1, "grey", curve=Curve("log", (0.09,), (0.67,))),
}


def picture(tone):
    values = np.random.default_rng(0).uniform(0, tone.full, (40, 50, tone.colours))
    dtype = {1: np.float32, 255: np.uint8}.get(tone.full, np.uint16)
    return Picture(values.astype(dtype), Tile.alone((40, 50)), tone)


@pytest.mark.parametrize("tone", TONES.values(), ids=TONES)
def test_the_planes_are_the_viewed_samples_and_nothing_is_lost_on_the_way_back(tone):
    frame = picture(tone)
    levels = viewed(frame.samples.astype(np.float32), tone)
    assert levels.dtype == unviewed(levels, tone).dtype == np.float32
    assert levels.max() > 255
    np.testing.assert_allclose(np.moveaxis(frame.planes, 0, 2), levels.clip(0, 255), atol=0.6)
    np.testing.assert_allclose(unviewed(levels, tone), frame.samples, atol=tone.full * 2e-6)


@pytest.mark.parametrize("name", ["log", "linear", "negative"])
def test_a_curve_is_strictly_monotonic(name):
    tone = TONES[name]
    ramp = np.arange(tone.full + 1, dtype=np.float32)[:, None].repeat(tone.colours, axis=1)
    assert (np.diff(viewed(ramp, tone), axis=0) * (-1 if tone.inverted else 1) > 0).all()


def test_cineon_codes_are_seen_as_kodak_defines_them():
    codes = np.array([[180.0] * 3, [470.0] * 3, [685.0] * 3], np.float32)
    light = (10 ** (codes / 300) - 10 ** (95 / 300)) / (10 ** (685 / 300) - 10 ** (95 / 300))
    np.testing.assert_allclose(viewed(codes, TONES["log"]), 255 * light ** (1 / 2.2), atol=0.1)
