"""Interlace and 3:2 pulldown."""

import re
from fractions import Fraction

import av
import numpy as np
import pytest
from clips import inline, pan
from media_files import beeps, pixels_of

from restore.errors import InputError
from restore.media import Film, open_source, read_frames
from restore.media.video.interlace import refuse_interlaced

NTSC, FILM = Fraction(30000, 1001), Fraction(24000, 1001)


def grey_video(path, frames, rate=NTSC, beep=None):
    """With sound if there is a `beep`, in seconds."""
    with av.open(path, "w") as container:
        stream = container.add_stream("ffv1", rate, pix_fmt="gray")
        stream.height, stream.width = frames[0].shape
        if beep is not None:
            track = container.add_stream("pcm_s16le", 8000, layout="mono")
            samples = np.zeros((1, int(8000 * len(frames) / rate)), np.int16)
            samples[0, round(8000 * beep)] = 20000
            sound = av.AudioFrame.from_ndarray(samples, "s16", "mono")
            sound.sample_rate, sound.pts = 8000, 0
            container.mux(track.encode(sound))
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(stream.encode(None))
    return str(path)


def woven(fields, first=0):
    """Video frames whose even and odd lines come from these pictures in turn, `first` first."""
    frames = np.array(fields[: len(fields) // 2 * 2 : 2])
    frames[:, 1 - first :: 2] = np.array(fields[1::2])[:, 1 - first :: 2]
    return frames


def edited(shots, cuts):
    """Film frames, and the one that each field shows, with these video frames of each shot."""
    shown, start = [], 0
    for shot, (first, stop) in zip(shots, cuts, strict=True):
        fields = [start + n for n in range(len(shot)) for _ in range(2 + n % 2)]
        shown += fields[2 * first : 2 * stop]
        start += len(shot)
    return np.concatenate(shots), shown


def whole(shown):
    return [n for n in sorted(set(shown)) if shown.count(n) > 1]


def film_frames(path):
    film = Film.from_json(open_source(str(path), inverse_telecine=True).to_json())
    return film, np.stack([frame.pixels for frame in read_frames(film, range(len(film)))])


@pytest.mark.parametrize(("period", "drift"), [(2.5, 0.7), (2, 0.5), (2.2, 0.2), (2.3, 1.1)])
def test_fine_stripes_are_not_taken_for_interlace(tmp_path, period, drift):
    clip = pan(16, (96, 128), step=(0, 5))
    for n, frame in enumerate(clip):
        phase = 2 * np.pi * (np.arange(40) + drift * n) / period + 0.5
        frame[20:60, 30:80] = 125 + 40 * np.sin(phase)[:, None]
    refuse_interlaced(open_source(grey_video(tmp_path / "a.mkv", clip)))
    with pytest.raises(InputError, match="combed"):
        refuse_interlaced(open_source(grey_video(tmp_path / "b.mkv", woven(clip))))


SHOTS = [
    pan(16, (48, 64), step, seed) for seed, step in enumerate([(0, 3), (0, 0), (1, -1), (2, 0)])
]


@pytest.mark.parametrize("seed", range(12))
def test_pulldown_with_breaks_gives_the_film_frames_exactly(tmp_path, seed):
    rng = np.random.default_rng(seed)
    cuts = [(rng.integers(5), rng.integers(12, 20)) for _ in SHOTS]
    originals, shown = edited(SHOTS, cuts)
    film, frames = film_frames(grey_video(tmp_path / "a.mkv", woven(originals[shown], seed % 2)))
    np.testing.assert_array_equal(frames[..., 0], originals[whole(shown)])
    times = np.array(film.video.timestamps) * float(Fraction(film.video.time_base))
    true_times = [shown.index(n) / (2 * NTSC) for n in whole(shown)]
    assert film.video.rate == str(FILM) and np.abs(times - true_times).max() < 1 / FILM


@pytest.mark.parametrize("cut", [(0, 7), (2, 8)])
def test_many_breaks_do_not_move_the_picture_from_its_sound(tmp_path, cut):
    originals, shown = edited(SHOTS * 3, [cut] * 12)
    film, frames = film_frames(grey_video(tmp_path / "a.mkv", woven(originals[shown])))
    np.testing.assert_array_equal(frames[..., 0], originals[whole(shown)])
    last = film.video.timestamps[-1] * Fraction(film.video.time_base)
    assert abs(last - shown.index(whole(shown)[-1]) / (2 * NTSC)) < 1 / FILM


def test_the_option_that_the_refusal_names_gives_film_with_its_sound(tmp_path):
    originals, shown = edited(SHOTS[:1], [(0, 15)])
    source = grey_video(tmp_path / "a.mkv", woven(originals[shown]), beep=float(8 / FILM))
    reel, out = tmp_path / "reel", tmp_path / "out.mkv"
    with pytest.raises(InputError, match="--inverse-telecine"):
        inline("ingest", source, reel)
    inline("ingest", source, reel, "--inverse-telecine")
    inline("export", reel, out, "--what", "original")
    np.testing.assert_array_equal(pixels_of(out)[..., 0], originals[:12])
    with av.open(out) as container:
        assert container.streams.video[0].guessed_rate == FILM
        times = [frame.time for frame in container.decode(video=0)]
    assert beeps(out) == pytest.approx(times[8:9], abs=1e-3)
    with pytest.raises(InputError, match="was made with --inverse-telecine"):
        inline("ingest", source, reel)


def test_chroma_lines_follow_their_own_fields(tmp_path):
    originals, shown = edited(SHOTS[:1], [(0, 10)])
    planes = [originals, originals[:, ::2, ::2], originals[:, 1::2, 1::2]]
    with av.open(tmp_path / "a.mkv", "w") as container:
        stream = container.add_stream("ffv1", NTSC, width=64, height=48)
        for parts in zip(*(woven(plane[shown]) for plane in planes), strict=True):
            stacked = np.concatenate([part.ravel() for part in parts]).reshape(-1, 64)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(stacked, "yuv420p")))
        container.mux(stream.encode(None))
    _, frames = film_frames(tmp_path / "a.mkv")
    np.testing.assert_array_equal(frames[:, ::2, ::2, 1], planes[1][:8])


def mpeg2(path, frames, counts):
    """As on a DVD: a flag in each picture tells the player to show it for three fields."""
    encoder = av.CodecContext.create("mpeg2video", "w")
    (encoder.height, encoder.width), encoder.pix_fmt = frames[0].shape, "yuv420p"
    encoder.framerate, encoder.time_base = NTSC, 1 / NTSC
    encoder.options = {"qmin": "2", "qmax": "2", "flags": "+ildct"}
    pictures = [av.VideoFrame.from_ndarray(frame, "gray") for frame in frames]
    coded = [packet for picture in [*pictures, None] for packet in encoder.encode(picture)]
    with av.open(path, "w", "dvd" if path.suffix == ".vob" else None) as container:
        stream = container.add_mux_stream("mpeg2video", NTSC, width=64, height=48)
        for packet, count, end in zip(coded, counts, np.cumsum(counts), strict=True):
            data, start = bytearray(bytes(packet)), int(end - count)
            at = re.search(rb"\x00\x00\x01\xb5[\x80-\x8f]", data).start() + 7
            data[at] = data[at] & 0x7D | 0x80 * (start % 2 == 0) | 2 * (count == 3)
            data[at + 1] |= 0x80 * (count == 3)  # a progressive frame
            flagged = av.Packet(bytes(data))
            flagged.stream, flagged.time_base = stream, 1 / (2 * NTSC)
            flagged.pts, flagged.dts, flagged.duration = start, start, count
            flagged.is_keyframe = packet.is_keyframe
            container.mux(flagged)
    return path


@pytest.mark.parametrize("ending", [".vob", ".mkv"])
@pytest.mark.parametrize("hard", [0, 8, 16])
def test_soft_pulldown_alone_or_with_hard(tmp_path, ending, hard):
    film = SHOTS[0]
    _, shown = edited([film], [(0, hard * 5 // 4)])
    frames = [*(woven(film[shown]) if hard else []), *film[hard:]]
    counts = [2] * (len(shown) // 2) + [2, 3] * (8 - hard // 2)
    found, pixels = film_frames(mpeg2(tmp_path / f"a{ending}", frames, counts))
    grey = (pixels[..., 0] - 16.0) * 255 / 219 if found.video.colour_range == 1 else pixels[..., 0]
    assert np.abs(grey - film).mean((1, 2)).max() < 3
    assert set(np.diff(found.video.timestamps) * Fraction(found.video.time_base)) == {1 / FILM}


@pytest.mark.parametrize(
    ("frames", "rate", "message"),
    [
        (woven(pan(40, (48, 64), step=(0, 3))), NTSC, "true interlace"),
        (pan(20, (48, 64), step=(0, 3)), NTSC, "if it is progressive"),
        (SHOTS[0], 25, "not NTSC"),
    ],
)
def test_video_with_no_pulldown_is_refused(tmp_path, frames, rate, message):
    with pytest.raises(InputError, match=message):
        film_frames(grey_video(tmp_path / "a.mkv", frames, rate))
