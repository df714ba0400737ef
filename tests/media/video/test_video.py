"""Video in and out. Clips are made, and results read, with plain PyAV."""

import os
from fractions import Fraction

import av
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from media_files import RATE, copy, make_clip, pixels_of
from PIL import Image

from restore.errors import InputError
from restore.media import Frame, open_source, plan_output, read_frames, to_display


def decoded(path):
    with av.open(path) as container:
        return list(container.decode(video=0))


def raw(frame):
    encoder = av.CodecContext.create("rawvideo", "w")
    encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, frame.format.name
    return frame.format.name, frame.time, bytes(encoder.encode(frame)[0])


def sound(path, track):
    with av.open(path) as container:
        language = container.streams.audio[track].language
        return language, b"".join(bytes(packet) for packet in container.demux(audio=track))


@pytest.mark.parametrize(
    "pixel_format",
    [
        "yuv420p",
        "yuv422p10le",
        "yuv444p16le",
        "yuv411p",
        "yuv410p",
        "yuva420p",
        "gray",
        "gray10le",
        "gray16le",
        "ya8",
        "bgr0",
        "bgra",
        "gbrp10le",
        "gbrap16le",
    ],
)
def test_ffv1_comes_back_exactly(tmp_path, pixel_format):
    clip = make_clip(tmp_path / "a.mkv", pixel_format, size=(35, 19), slots=[0, 1, 2, 5, 6, 9])
    output = copy(clip, tmp_path / "b.mkv")
    assert not output.lossy and not output.parallel
    assert output.paths(range(6)) == [tmp_path / "b.mkv"]
    assert list(map(raw, decoded(tmp_path / "b.mkv"))) == list(map(raw, decoded(clip)))


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from(["yuv420p", "yuv422p10le", "gray"]))
def test_one_frame_of_any_size(tmp_path_factory, width, height, pixel_format):
    folder = tmp_path_factory.mktemp("sizes")
    size, options = (width, height), {"level": "1"}
    clip = make_clip(folder / "a.mkv", pixel_format, size=size, slots=[0], options=options)
    copy(clip, folder / "b.mkv")
    assert list(map(raw, decoded(folder / "b.mkv"))) == list(map(raw, decoded(clip)))


@pytest.mark.parametrize(
    ("pixel_format", "size"),
    [("yuv410p", (365, 291)), ("yuv420p", (365, 291)), ("yuv420p", (2, 3))],
)
def test_sizes_that_are_awkward_to_slice(tmp_path, pixel_format, size):
    clip = make_clip(tmp_path / "a.mkv", pixel_format, size=size, slots=[0], options={"level": "1"})
    copy(clip, tmp_path / "b.mkv")
    assert raw(decoded(tmp_path / "b.mkv")[0]) == raw(decoded(clip)[0])


def test_yuv_is_read_as_yuv_and_frames_can_be_skipped(tmp_path):
    clip = make_clip(tmp_path / "a.mkv")
    film = open_source(str(clip))
    assert (film.colour, film.chroma_cell, film.numbers) == ("yuv", (2, 2), (1, 2, 3, 4, 5, 6))
    _, (pixels, *_) = read_frames(film, [1, 4])
    planes = decoded(clip)[4].to_ndarray()
    np.testing.assert_array_equal(pixels[..., 0], planes[:18])
    chroma = planes[18:].reshape(2, 9, 17).transpose(1, 2, 0)
    np.testing.assert_array_equal(pixels[..., 1:], chroma.repeat(2, 0).repeat(2, 1))


@pytest.mark.parametrize(
    ("pixel_format", "order"),
    [("rgb24", [0, 1, 2]), ("bgr24", [2, 1, 0]), ("rgb48le", [0, 1, 2]), ("gray16be", [0])],
)
def test_packed_formats_keep_their_values(tmp_path, pixel_format, order):
    clip = make_clip(tmp_path / "a.nut", pixel_format, codec="rawvideo")
    expected = np.stack([np.atleast_3d(frame.to_ndarray()) for frame in decoded(clip)])
    np.testing.assert_array_equal(pixels_of(clip), expected[..., order], strict=True)


@pytest.mark.parametrize("target", ["b.mkv", "b.mov", "b.mp4"])
def test_tags_and_sound_are_kept(tmp_path, target):
    def tag(stream):
        stream.color_range, stream.colorspace = 1, 9
        stream.color_primaries, stream.color_trc = 9, 14
        stream.codec_context.sample_aspect_ratio = Fraction(16, 15)
        stream.set_display_rotation(90)

    metadata = {"timecode": "01:00:00:00", "title": "Été"}
    clip = make_clip(tmp_path / "a.mp4", codec="libx264", tag=tag, tracks=2, metadata=metadata)
    assert copy(clip, tmp_path / target).lossy == (target != "b.mkv")
    frames = decoded(tmp_path / target)
    assert [f.time for f in frames] == pytest.approx([n / RATE for n in range(6)], abs=6e-4)
    first = frames[0]
    assert (first.color_range, first.colorspace, first.color_primaries) == (1, 9, 9)
    assert (first.color_trc, first.rotation) == (14, 90)
    with av.open(tmp_path / target) as container:
        stream = container.streams.video[0]
        assert (stream.sample_aspect_ratio, stream.guessed_rate) == (Fraction(16, 15), RATE)
        assert container.metadata["title"] == "Été" and "title" not in stream.metadata
        assert "01:00:00:00" in stream.metadata.values()
    for track in (0, 1):
        assert sound(tmp_path / target, track) == sound(clip, track)


def test_chroma_siting_and_field_order_are_kept(tmp_path):
    def tag(stream):
        stream.field_order = 3

    clip = make_clip(tmp_path / "a.mkv", options={"chroma_sample_location": "topleft"}, tag=tag)
    copy(clip, tmp_path / "b.mkv")
    tags = open_source(str(tmp_path / "b.mkv")).video
    assert (tags.chroma_location, tags.field_order) == (3, 3)


def test_an_excerpt_starts_at_zero_with_its_own_sound_and_timecode(tmp_path):
    clip = make_clip(tmp_path / "a.mkv", tracks=1, metadata={"timecode": "01:00:00:23"})
    copy(clip, tmp_path / "b.mkv", range(2, 4))
    np.testing.assert_array_equal(pixels_of(tmp_path / "b.mkv"), pixels_of(clip)[2:4])
    assert [frame.time for frame in decoded(tmp_path / "b.mkv")] == [0, 0.042]
    # The frames span 83 to 167 ms, in which begin the 10 ms packets 9 to 16, of 320 bytes each.
    assert sound(tmp_path / "b.mkv", 0)[1] == sound(clip, 0)[1][9 * 320 : 17 * 320]
    assert ("TIMECODE", "01:00:01:01") in open_source(str(tmp_path / "b.mkv")).video.file_metadata


def test_video_to_frames_keeps_the_depth(tmp_path):
    clip = make_clip(tmp_path / "a.mkv", "gray10le")
    assert not copy(clip, tmp_path / "frames").lossy
    still = np.array(Image.open(tmp_path / "frames" / "000002.png"))
    np.testing.assert_array_equal(still, np.rint(decoded(clip)[1].to_ndarray() / 1023 * 65535))


def test_yuv_becomes_rgb_as_ffmpeg_has_it(tmp_path):
    clip = make_clip(tmp_path / "a.mkv", "yuv444p")
    assert copy(clip, tmp_path / "%d.tif").lossy
    expected = decoded(clip)[0].to_ndarray(format="rgb24").astype(int)
    np.testing.assert_allclose(tifffile.imread(tmp_path / "1.tif"), expected, atol=1)


@pytest.mark.parametrize("size", [(8, 8), (35, 19), (64, 32)])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("target", ["b.mkv", "b.avi", "b.mov", "b.mp4"])
def test_frames_to_video(tmp_path, target, channels, size):
    colours = np.array([(200, 40, 90), (10, 128, 250), (255, 255, 255)], np.uint8)[:, :channels]
    pictures = np.broadcast_to(colours[:, None, None], (3, size[1], size[0], channels))
    (tmp_path / "scans").mkdir()
    for number, picture in enumerate(pictures):
        Image.fromarray(picture.squeeze()).save(tmp_path / "scans" / f"{number}.png")
    lossy = copy(tmp_path / "scans", tmp_path / target, fps="18").lossy
    assert lossy == (target in ("b.mov", "b.mp4"))
    film = open_source(str(tmp_path / target))
    assert (film.video.rate, film.width, film.height) == ("18", *size)
    shown = np.stack([to_display(film, pixels) for pixels in pixels_of(tmp_path / target)])
    np.testing.assert_allclose(shown, np.broadcast_to(pictures, shown.shape) * 1.0, atol=3 * lossy)


def test_masks_of_a_video_need_no_source(tmp_path):
    clip = make_clip(tmp_path / "a.mkv", tracks=1)
    film = open_source(str(clip))
    clip.unlink()
    mask = np.eye(18, 34, dtype=np.uint8)[..., None] * 255
    for target in ("masks", "masks.mkv"):
        plan_output(str(tmp_path / target), film.as_masks()).write([(0, Frame(mask, b""))])
        np.testing.assert_array_equal(pixels_of(tmp_path / target)[0], mask)
    with pytest.raises(InputError, match=r"a\.mkv: is missing, and the sound"):
        plan_output(str(tmp_path / "b.mkv"), film)


@pytest.mark.parametrize("name", ["a.mkv", "a.avi", "a.mov"])
def test_a_truncated_file_is_refused(tmp_path, capfd, name):
    clip = make_clip(tmp_path / name, "yuvj420p", size=(64, 64), codec="mjpeg")
    os.truncate(clip, clip.stat().st_size * 3 // 4)
    with pytest.raises(InputError, match=f"{name}: is truncated"):
        open_source(str(clip))
    assert capfd.readouterr().err == ""


def test_a_failed_checksum_is_not_painted_over(tmp_path, capfd):
    clip = make_clip(tmp_path / "a.mkv", options={"level": "3", "slicecrc": "1"})
    with av.open(clip) as container:
        packet = bytes(list(container.demux())[3])
    clip.write_bytes(clip.read_bytes().replace(packet, packet[:50] + bytes(4) + packet[54:]))
    with pytest.raises(InputError, match=r"a\.mkv: frame 4 is damaged"):
        copy(clip, tmp_path / "b.mkv")
    assert list(tmp_path.iterdir()) == [clip]
    assert capfd.readouterr().err == ""


def test_the_source_and_its_sound_are_protected(tmp_path):
    clip = make_clip(tmp_path / os.fsdecode(b"a:\xe9.mkv"), tracks=1)
    film = open_source(str(clip))
    os.link(clip, tmp_path / "hard.mkv")
    os.symlink(clip, tmp_path / "000003.png")
    for target in (clip, tmp_path / "hard.mkv", tmp_path):
        with pytest.raises(InputError, match="never overwritten"):
            plan_output(str(target), film)
    with pytest.raises(InputError, match="sound out of step"):
        plan_output(str(tmp_path / "b.mkv"), film, fps="25")
