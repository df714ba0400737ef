"""Any source shows in any output as it did. Other libraries make the files and look at them."""

import struct
from fractions import Fraction
from typing import NamedTuple

import av
import imagecodecs
import numpy as np
import OpenImageIO as oiio
import pytest
import tifffile
from media_files import (
    HEIGHT,
    PICTURE,
    PROFILE,
    WIDTH,
    copy,
    infrared_scan,
    pixels_of,
    write_with_oiio,
)
from PIL import Image, ImageOps

from restore.errors import InputError
from restore.media import Film, Frame, open_source, plan_output
from restore.media.masks import MaskSource
from restore.runs import to_image

VIDEOS = (".mkv", ".mov", ".mp4", ".avi")
TARGETS = (".png", ".tif", ".dpx", ".exr", ".bmp", ".tga", ".jp2", *VIDEOS)
ASPECT, RATE, TIMECODE, CROP = Fraction(4, 3), Fraction(25), "10:20:30:24", (2, 6, 4, 8)


class Shown(NamedTuple):
    picture: np.ndarray  # cropped and upright
    aspect: float = 1.0  # of its pixels
    rate: float | None = None
    timecode: str | None = None


def upright(pixels, orientation, aspect=1.0, *more):
    image = Image.fromarray(np.ascontiguousarray(pixels))
    image.getexif()[274] = orientation
    turned = np.array(ImageOps.exif_transpose(image))
    return Shown(turned, float(1 / aspect if orientation > 4 else aspect), *more)


def cropped(pixels, top, bottom, left, right):
    return pixels[top : len(pixels) - bottom, left : pixels.shape[1] - right]


def look_at_still(path):
    file = oiio.ImageInput.open(str(path))
    spec, pixels = file.spec(), file.read_image("uint8")
    top, left = spec.full_y - spec.y, spec.full_x - spec.x
    pixels = pixels[top : top + spec.full_height, left : left + spec.full_width]
    orientation, aspect = spec.get("Orientation", 1), spec.get("PixelAspectRatio", 1.0)
    if path.suffix in (".png", ".bmp"):
        with Image.open(path) as image:
            orientation, info = image.getexif().get(274, 1), image.info
            across, down = info.get("aspect") or info.get("dpi") or (1, 1)
            aspect = down / across if across else 1
    elif path.suffix == ".tif":
        with tifffile.TiffFile(path) as tiff:
            aspect = np.divide(*tiff.pages[0].resolution[::-1])
    rate = spec.get("dpx:FrameRate") or spec.get("FramesPerSecond")
    timecode = spec.get("smpte:TimeCode")
    return upright(
        pixels,
        orientation,
        aspect,
        rate[0] / rate[1] if isinstance(rate, tuple) else rate,
        timecode and ":".join(f"{byte:02x}" for byte in timecode[0].to_bytes(4)),
    )


def look_at_video(path):
    with av.open(path) as container:
        stream = container.streams.video[0]
        frame = next(container.decode(stream))
        tags = {key.lower(): text for key, text in (container.metadata | stream.metadata).items()}
        aspect, rate = stream.sample_aspect_ratio or 1, stream.guessed_rate
        crop = ffmpegs_crop(container)
    pixels = cropped(frame.to_ndarray(format="rgb24"), *crop)
    if matrix := frame.side_data.get("DISPLAYMATRIX"):
        a, b, _, c, d, *_ = np.sign(np.frombuffer(bytes(matrix), np.int32))
        pixels = pixels[::d, ::a] if a else pixels[::c, ::b].swapaxes(0, 1)
        aspect = aspect if a else 1 / aspect
    return Shown(pixels, float(aspect), float(rate), tags.get("timecode"))


def ffmpegs_crop(container):
    """As FFmpeg prints it, since PyAV has no attribute for it."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        _, found, text = container.dumps_format().partition("Frame Cropping: ")
    finally:
        av.logging.set_level(level)
    left, right, top, bottom = map(int, text.split()[0].split("/")) if found else (0, 0, 0, 0)
    return top, bottom, left, right


def write_video(path, codec, pixel_format, turn=None, pixels=PICTURE, **tags):
    with av.open(path, "w") as container:
        container.metadata["timecode"] = TIMECODE
        stream = container.add_stream(
            codec,
            RATE,
            {"qmin": "1", "qmax": "2"} if codec == "mjpeg" else {},
            pix_fmt=pixel_format,
            **tags,
        )
        stream.height, stream.width = pixels.shape[:2]
        stream.codec_context.sample_aspect_ratio = ASPECT
        if turn:
            stream.set_display_rotation(*turn)
        frame = av.VideoFrame.from_ndarray(pixels, "rgb24")
        matrix = "itu709" if tags.get("colorspace") == 1 else "itu601"
        for _ in range(2):
            container.mux(stream.encode(frame.reformat(format=pixel_format, dst_colorspace=matrix)))
        container.mux(stream.encode(None))


def add_clean_aperture(path):
    data, (top, bottom, left, right) = bytearray(path.read_bytes()), CROP
    at = data.rindex(b"moov")
    for box in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"apc"):
        at = data.index(box, at)
        data[at - 4 : at] = (int.from_bytes(data[at - 4 : at]) + 40).to_bytes(4)
    size = WIDTH - left - right, 1, HEIGHT - top - bottom, 1
    clap = struct.pack(">I4s8i", 40, b"clap", *size, left - right, 2, top - bottom, 2)
    path.write_bytes(data[: at + 82] + clap + data[at + 82 :])


def make_source(folder, ending, orientation=1):
    """A source with all that its format can say, and how it should look."""
    path, exif = folder / f"1{ending}", Image.Exif()
    exif[274] = orientation
    clock = {"smpte:TimeCode": (oiio.TypeTimeCode, (0x10203024, 0))}
    if ending in (".jpg", ".png", ".tif", ".bmp"):
        options = {"quality": 98} if ending == ".jpg" else {}
        Image.fromarray(PICTURE).save(path, exif=exif, dpi=(300, 400), **options)
        return path, upright(PICTURE, 1 if ending == ".bmp" else orientation, ASPECT)
    if ending == ".webp":
        Image.fromarray(PICTURE).save(path, exif=exif, lossless=True)
        return path, upright(PICTURE, orientation)
    if ending == ".dpx":
        write_with_oiio(
            path,
            PICTURE,
            PixelAspectRatio=4 / 3,
            **clock,
            **{"dpx:FrameRate": 25.0},
        )
        data = bytearray(path.read_bytes())  # OpenImageIO reads all eight, but writes four wrongly
        data[768 + data.startswith(b"SDPX")] = (1, 2, 4, 3, 5, 6, 8, 7).index(orientation)
        path.write_bytes(data)
        assert oiio.ImageInput.open(str(path)).spec()["Orientation"] == orientation
        return path, upright(PICTURE, orientation, ASPECT, RATE, TIMECODE)
    if ending == ".exr":
        clock["FramesPerSecond"] = oiio.TypeRational, (25, 1)
        write_with_oiio(path, PICTURE / np.float32(255), CROP, PixelAspectRatio=4 / 3, **clock)
        return path, upright(cropped(PICTURE, *CROP), 1, ASPECT, RATE, TIMECODE)
    if ending == ".mov":
        write_video(path, "prores_ks", "yuv422p10le", (-90,))
        add_clean_aperture(path)
        return path, upright(cropped(PICTURE, *CROP), 6, ASPECT, RATE, TIMECODE)
    if ending == ".mp4":
        write_video(path, "libx264", "yuv420p", (0, True), colorspace=1)
        return path, upright(PICTURE, 2, ASPECT, RATE, TIMECODE)
    write_video(path, "mjpeg", "yuvj422p")
    return path, upright(PICTURE, 1, ASPECT, RATE, TIMECODE)


def assert_shows_the_same(source, expected, folder, ending):
    target = folder / (f"out{ending}" if ending in VIDEOS else f"out/%d{ending}")
    output = copy(source, target)
    found = (look_at_video if ending in VIDEOS else look_at_still)(output.paths([0])[0])
    assert found.picture.shape == expected.picture.shape, ending
    assert np.abs(found.picture - expected.picture.astype(int)).mean() < 3, ending
    right = {
        "pixel aspect": found.aspect == pytest.approx(expected.aspect, rel=1e-3),
        "frame rate": expected.rate in (None, found.rate),
        "timecode": expected.timecode in (None, found.timecode),
    }
    assert right == {words: words not in output.warning for words in right}, ending
    assert right["pixel aspect"] or ending == ".jp2"
    assert all(right.values()) or ending not in (".dpx", ".exr", *VIDEOS)


@pytest.mark.parametrize(
    "ending", [".jpg", ".png", ".tif", ".bmp", ".webp", ".dpx", ".exr", ".mov", ".mp4", ".avi"]
)
def test_every_pair_of_formats(tmp_path, ending):
    (tmp_path / "in").mkdir()
    source, expected = make_source(tmp_path / "in", ending, 3 if ending == ".dpx" else 6)
    for target in TARGETS:
        assert_shows_the_same(source, expected, tmp_path, target)
    for made in ("out.mkv", "out/1.dpx") if ending == ".mov" else ():  # and on from there
        assert_shows_the_same(tmp_path / made, expected, tmp_path / made[-3:], ".mov")


@pytest.mark.parametrize("orientation", range(2, 9))
def test_every_orientation(tmp_path, orientation):
    (tmp_path / "in").mkdir()
    source, expected = make_source(tmp_path / "in", ".dpx", orientation)
    for target in (".png", ".exr", ".mkv", ".mov"):
        assert_shows_the_same(source, expected, tmp_path, target)
    assert_shows_the_same(tmp_path / "out.mov", expected, tmp_path, ".tif")


def test_each_still_has_its_own_timecode(tmp_path):
    source, _ = make_source(tmp_path, ".avi")
    copy(source, tmp_path / "out/%d.dpx")
    assert look_at_still(tmp_path / "out/2.dpx").timecode == "10:20:31:00"
    copy(tmp_path / "out", tmp_path / "end.mov", range(1, 2))
    assert look_at_video(tmp_path / "end.mov").timecode == "10:20:31:00"
    copy(tmp_path / "out", tmp_path / "slow.mov", fps="18")
    assert look_at_video(tmp_path / "slow.mov")[2:] == (18, "10:20:30:17")


def test_full_range_goes_into_avi_with_no_code_lost(tmp_path):
    source, _ = make_source(tmp_path, ".avi")
    output = copy(source, tmp_path / "out.avi")
    assert "range" in output.warning and not output.lossy
    luma = (pixels_of(tmp_path / "out.avi")[..., 0] - 64.0) * 255 / 876
    np.testing.assert_array_equal(np.rint(luma), pixels_of(source)[..., 0])


def test_an_exr_smaller_than_its_display_window_gets_its_border(tmp_path):
    write_with_oiio(tmp_path / "1.exr", PICTURE / np.float32(255), (-2, 0, 4, -6))
    copy(tmp_path / "1.exr", tmp_path / "out.tif")
    expected = np.pad(PICTURE[:, 4:], [(2, 0), (0, 6), (0, 0)])
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out.tif") * 255, expected, atol=1e-3)


def test_colour_is_carried_or_named_as_lost(tmp_path):
    write_video(tmp_path / "a.mkv", "ffv1", "yuv444p10le", color_primaries=9, color_trc=16)
    assert "colour" not in copy(tmp_path / "a.mkv", tmp_path / "png").warning
    copy(tmp_path / "png", tmp_path / "b.mkv")
    with av.open(tmp_path / "b.mkv") as container:
        frame = next(container.decode(video=0))
    assert (frame.color_primaries, frame.color_trc) == (9, 16)
    assert "primaries and transfer" in copy(tmp_path / "a.mkv", tmp_path / "tif/%d.tif").warning
    Image.fromarray(PICTURE).save(tmp_path / "1.png", icc_profile=PROFILE)
    assert "ICC" in copy(tmp_path / "1.png", tmp_path / "video/c.mkv").warning
    assert not copy(tmp_path / "1.png", tmp_path / "2.jp2").warning
    assert PROFILE in (tmp_path / "2.jp2").read_bytes()
    np.testing.assert_array_equal(pixels_of(tmp_path / "2.jp2")[0], PICTURE)


def test_a_film_described_by_the_first_release_keeps_its_pixels(tmp_path):
    film = Film.from_json(
        '{"version":1,"kind":"video","path":"/a.mov","height":2,"width":4,"channels":1,'
        '"dtype":"uint8","bits":8,"colour":"grey","alpha":false,"chroma_cell":[1,1],'
        '"numbers":[[1,2]],"names":[],"masks":false,"video":{"pixel_format":"gray","rate":"25",'
        '"time_base":"1/25","timestamps":[[0,1],[3,1]],"last_duration":1,"aspect":"4/3",'
        '"display_matrix":[0,65536,0,-65536,0,0,0,0,1073741824],"field_order":1,"colour_range":2,'
        '"matrix":2,"primaries":1,"transfer":1,"chroma_location":0,"audio_tracks":0,'
        '"file_metadata":[["TIMECODE","01:00:00:00"]],"stream_metadata":[]}}'
    )
    frame = Frame(PICTURE[:2, :4, :1].copy(), b"")
    for name in ("out.avi", "out.mkv", "%d.bmp"):
        output = plan_output(str(tmp_path / name), film)
        output.write(enumerate([frame] * 2))
        np.testing.assert_array_equal(pixels_of(tmp_path / name), [frame.pixels] * 2)
        assert ("orientation" in output.warning) == (name != "out.mkv")
    assert look_at_video(tmp_path / "out.mkv")[1:] == (0.75, 25, "01:00:00:00")


@pytest.mark.parametrize("kind", ["channel", "pages", "lzw pages", "exr"])
def test_infrared_is_kept_is_not_alpha_and_maps_defects(tmp_path, kind):
    source = tmp_path / ("1.exr" if kind == "exr" else "1.tif")
    scan = infrared_scan(source, kind)
    for name in (f"own/1{source.suffix}", "a.tif", "a.exr"):
        assert "infrared" not in copy(source, tmp_path / name).warning
        assert open_source(str(tmp_path / name)).infrared
    np.testing.assert_array_equal(pixels_of(tmp_path / "own")[0], scan)
    if kind in ("channel", "pages"):
        assert (tmp_path / "own/1.tif").read_bytes() == source.read_bytes()
    for name in ("a.png", "a.dpx", "v/a.mov", "v/a.mkv"):
        assert "infrared" in copy(source, tmp_path / name).warning
        assert pixels_of(tmp_path / name).shape[-1] == 3
    [(_, runs)] = MaskSource(str(source), open_source(str(source)), sparse=True).runs([0])
    np.testing.assert_array_equal(to_image(runs, scan.shape[:2]), scan[..., 3] < scan[0, 0, 3])


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
@pytest.mark.parametrize("ending", [".bmp", ".tga", ".jp2", ".j2k", ".webp"])
def test_bitmaps_come_back_without_further_loss(tmp_path, ending, mode):
    noise = np.random.default_rng(0).integers(0, 256, (9, 13, 4), np.uint8)
    noise[0, :, 3] = 0
    source = tmp_path / f"1{ending}"
    Image.fromarray(noise).convert(mode).save(source)  # WebP with loss
    output = copy(tmp_path, tmp_path / "out")
    (path,) = output.paths([0])
    assert path.suffix == (".png" if ending == ".webp" else ending)
    assert not output.lossy and not output.warning
    np.testing.assert_array_equal(Image.open(path), Image.open(source), strict=True)
    np.testing.assert_array_equal(pixels_of(path), pixels_of(source))
    source.write_bytes(source.read_bytes()[:-40])
    with pytest.raises(InputError, match=f"1{ending}: .*truncated"):
        pixels_of(source)


@pytest.mark.parametrize("bits", [10, 12, 16])
def test_jpeg_2000_keeps_its_depth(tmp_path, bits):
    pixels = np.random.default_rng(0).integers(0, 2**bits, (9, 13, 3), np.uint16)
    stream = imagecodecs.jpeg2k_encode(pixels, codecformat="j2k", bitspersample=bits, level=0)
    (tmp_path / "1.j2c").write_bytes(stream)
    copy(tmp_path, tmp_path / "out")
    assert open_source(str(tmp_path / "out")).bits == bits
    found = imagecodecs.jpeg2k_decode((tmp_path / "out/1.j2c").read_bytes())
    np.testing.assert_array_equal(found, pixels)
