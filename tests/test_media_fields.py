"""Interlace and 3:2 pulldown."""

from fractions import Fraction

import av
import numpy as np
import pytest
from clips import pan

from restore.errors import InputError
from restore.media import open_source
from restore.media.interlace import refuse_interlaced

NTSC = Fraction(30000, 1001)


def grey_video(path, frames, rate=NTSC):
    with av.open(path, "w") as container:
        stream = container.add_stream("ffv1", rate, pix_fmt="gray")
        stream.height, stream.width = frames[0].shape
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(stream.encode(None))
    return str(path)


def woven(fields):
    """Video frames whose even and odd lines come from these pictures in turn."""
    frames = np.array(fields[: len(fields) // 2 * 2 : 2])
    frames[:, 1::2] = np.array(fields[1::2])[:, 1::2]
    return frames


@pytest.mark.parametrize(("period", "drift"), [(2.5, 0.7), (2, 0.5), (2.2, 0.2), (2.3, 1.1)])
def test_fine_stripes_are_not_taken_for_interlace(tmp_path, period, drift):
    clip = pan(16, (96, 128), step=(0, 5))
    for n, frame in enumerate(clip):
        phase = 2 * np.pi * (np.arange(40) + drift * n) / period + 0.5
        frame[20:60, 30:80] = 125 + 40 * np.sin(phase)[:, None]
    refuse_interlaced(open_source(grey_video(tmp_path / "a.mkv", clip)))
    with pytest.raises(InputError, match="combed"):
        refuse_interlaced(open_source(grey_video(tmp_path / "b.mkv", woven(clip))))
