"""PNG and TIFF sequences. Inputs are made, and outputs checked, by other libraries."""

import errno
import os
from pathlib import Path

import numpy as np
import OpenImageIO as oiio
import pytest
import tifffile
from PIL import Image, ImageCms, PngImagePlugin

from restore.errors import InputError
from restore.media import Film, Frame, fingerprint, open_source, plan_output, read_frames

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def noise(channels=1, bits=8, shape=(9, 13)):
    dtype = np.uint8 if bits <= 8 else np.uint16
    return np.random.default_rng(bits).integers(0, 2**bits, (*shape, channels), dtype)


def save(path, pixels):
    spec = oiio.ImageSpec(pixels.shape[1], pixels.shape[0], pixels.shape[2], pixels.dtype.name)
    spec["oiio:UnassociatedAlpha"] = 1
    spec.alpha_channel = {2: 1, 4: 3}.get(pixels.shape[2], -1)
    output = oiio.ImageOutput.create(str(path))
    assert output.open(str(path), spec) and output.write_image(pixels) and output.close()


def load(path):
    config = oiio.ImageSpec()
    config["oiio:UnassociatedAlpha"] = 1
    return oiio.ImageInput.open(str(path), config).read_image(oiio.UNKNOWN)


def frames_of(source):
    film = Film.from_json(open_source(str(source)).to_json())
    return film, list(read_frames(film, range(len(film))))


def copy(source, target):
    film, frames = frames_of(source)
    output = plan_output(str(target), film)
    output.write(enumerate(frames))
    return film, frames[0].pixels, output


@pytest.fixture
def scans(tmp_path):
    (tmp_path / "scans").mkdir()
    return tmp_path / "scans"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def three(scans):
    for number in (9, 10, 12):
        save(scans / f"f{number}.png", noise() // 2 + number)
    return open_source(str(scans))


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("source", ["png", "tif"])
@pytest.mark.parametrize("target", ["png", "tif"])
def test_samples_come_back_exactly(scans, out, source, target, channels, bits):
    pixels = noise(channels, bits)
    save(scans / f"7.{source}", pixels)
    film, read, output = copy(scans, out / f"%03d.{target}")
    assert (film.shape, film.bits, film.alpha) == (pixels.shape, bits, channels in (2, 4))
    assert read.flags.c_contiguous and read.flags.writeable
    assert output.parallel and not output.lossy
    np.testing.assert_array_equal(read, pixels, strict=True)
    np.testing.assert_array_equal(load(out / f"007.{target}"), pixels, strict=True)


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_ffv1_holds_every_kind_of_still(scans, out, channels, bits):
    pixels = noise(channels, bits)
    save(scans / "1.png", pixels)
    assert not copy(scans, out / "film.mkv")[2].lossy
    copy(out / "film.mkv", out)
    if (channels, bits) == (2, 16):  # FFV1 has this only as RGB
        pixels = pixels[..., [0, 0, 0, 1]]
    np.testing.assert_array_equal(load(out / "000001.png"), pixels, strict=True)


def test_one_bit_png_stays_one_bit(scans, out):
    Image.fromarray(noise(bits=1)[..., 0].astype(bool)).save(scans / "1.png")
    film, read, _ = copy(scans, out)
    assert film.bits == 1
    np.testing.assert_array_equal(read, noise(bits=1))
    np.testing.assert_array_equal(Image.open(out / "1.png"), read[..., 0] > 0, strict=True)


@pytest.mark.parametrize("transparent", [False, True])
def test_a_palette_is_kept_until_a_repair_needs_a_new_colour(scans, out, transparent):
    image = Image.fromarray(noise(bits=2)[..., 0])
    image.putpalette([9, 8, 7, 200, 0, 0, 0, 200, 0, 0, 0, 200])
    image.save(scans / "1.png", **{"transparency": b"\x80\x00"} if transparent else {})
    mode = "RGBA" if transparent else "RGB"
    film, (frame,) = frames_of(scans)
    np.testing.assert_array_equal(frame.pixels, Image.open(scans / "1.png").convert(mode))
    for expected_mode in ("P", mode):
        plan_output(str(out), film).write([(0, frame)])
        assert Image.open(out / "1.png").mode == expected_mode
        np.testing.assert_array_equal(Image.open(out / "1.png").convert(mode), frame.pixels)
        frame.pixels[0, 0] = 77


@pytest.mark.parametrize("target", ["png", "tif"])
@pytest.mark.parametrize("source", ["png", "tif"])
def test_profile_and_resolution_are_kept(scans, out, source, target):
    Image.fromarray(noise(3)).save(scans / f"1.{source}", icc_profile=PROFILE, dpi=(300, 150))
    copy(scans, out / f"%d.{target}")
    info = Image.open(out / f"1.{target}").info
    assert info["icc_profile"] == PROFILE
    assert info["dpi"] == pytest.approx((300, 150), abs=0.02)


def test_png_text_and_colour_key_are_kept(scans, out):
    text = PngImagePlugin.PngInfo()
    text.add_text("Reel", "4")
    Image.fromarray(noise()[..., 0]).save(scans / "1.png", pnginfo=text, transparency=5)
    assert copy(scans, out)[0].channels == 1
    assert Image.open(out / "1.png").info == {"Reel": "4", "transparency": 5}


@pytest.mark.parametrize(
    "options", [{}, {"byteorder": ">"}, {"bigtiff": True}, {"planarconfig": "separate"}]
)
def test_plain_tiff_comes_back_byte_for_byte(scans, out, options):
    pixels = noise(3, 16)
    stored = np.moveaxis(pixels, -1, 0) if "planarconfig" in options else pixels
    tifffile.imwrite(scans / "1.TIF", stored, photometric="rgb", rowsperstrip=2, **options)
    np.testing.assert_array_equal(copy(scans, out)[1], pixels, strict=True)
    assert (out / "1.TIF").read_bytes() == (scans / "1.TIF").read_bytes()


@pytest.mark.parametrize(
    ("pixels", "options"),
    [
        (noise(3, 16), {"compression": "lzw", "predictor": True, "byteorder": ">"}),
        (noise(3), {"compression": "zlib", "tile": (16, 16)}),
        (noise(), {"compression": "packbits", "photometric": "miniswhite"}),
        (noise(bits=12), {"bitspersample": 12}),
        (noise(bits=1).astype(bool), {"compression": "zlib"}),
        (
            noise(3).astype(np.float32) / 99 - 1,
            {"compression": "zlib", "predictor": True, "photometric": "rgb"},
        ),
    ],
)
def test_other_tiffs_keep_samples_compression_and_tags(scans, out, pixels, options):
    tags = [(315, "s", 0, "Lumière".encode(), True), (274, "H", 1, 3, True)]
    tags += [(65000, "2I", 2, (1, 3, 5, 7), True), (65001, "d", 2, (0.5, 2.0), True)]
    tifffile.imwrite(scans / "1.tif", pixels.squeeze(), extratags=tags, **options)
    assert not copy(scans, out)[2].lossy
    with tifffile.TiffFile(scans / "1.tif") as old, tifffile.TiffFile(out / "1.tif") as new:
        np.testing.assert_array_equal(new.asarray(), pixels.squeeze(), strict=True)
        for code in (258, 259, 262, 270, 274, 305, 315, 317, 65000, 65001):
            assert new.pages[0].tags.valueof(code) == old.pages[0].tags.valueof(code)


def test_jpeg_in_tiff_is_not_compressed_with_loss_again(scans, out):
    tifffile.imwrite(scans / "1.tif", noise(3, shape=(16, 16)), compression="jpeg")
    read = copy(scans, out)[1]
    np.testing.assert_array_equal(load(out / "1.tif"), read)


def test_frames_sort_by_number_and_strays_are_ignored(three, scans, out):
    for stray in ("Thumbs.db", ".DS_Store", "._f9.png", "f9.png.md5", "1.wav", "poster.png"):
        (scans / stray).write_text("stray")
    folder = scans.rename(scans.with_name(os.fsdecode(b"50%d [\xe9]")))
    film, frames = frames_of(folder)
    assert (film.numbers, film.names) == ((9, 10, 12), ("f9.png", "f10.png", "f12.png"))
    assert film == open_source(str(folder / "f%d.png"))
    assert open_source(str(folder / "f10.png")).numbers == (10,)
    output = plan_output(str(out), film)
    assert not out.exists()
    output.write([(2, frames[2])])
    assert list(out.iterdir()) == output.paths([2]) == [out / "f12.png"]
    np.testing.assert_array_equal(load(out / "f12.png"), noise() // 2 + 12)


def test_masks_are_grey_pngs(scans, out):
    save(scans / "a.01.tif", noise(3, 16))
    masks = open_source(str(scans)).as_masks()
    plan_output(str(out), masks).write([(0, Frame(noise(), b""))])
    np.testing.assert_array_equal(load(out / "a.01.png"), noise(), strict=True)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("missing", "No such file"),
        ("scans", "holds no DPX"),
        ("scans/%04d.png", "no file matches"),
        ("empty.mkv", "empty"),
        ("text.txt", "not a known format"),
        ("text.png", "not a PNG"),
        ("text.tif", "not a TIFF"),
        ("stack.tif", "several pictures"),
        ("cmyk.tif", "not grey or RGB"),
    ],
)
def test_bad_sources_are_named(scans, tmp_path, capfd, name, message):
    (tmp_path / "empty.mkv").touch()
    for ending in ("txt", "png", "tif"):
        (tmp_path / f"text.{ending}").write_text("no picture here\n" * 99)
    tifffile.imwrite(tmp_path / "stack.tif", np.zeros((2, 8, 8), np.uint8))
    Image.new("CMYK", (8, 8)).save(tmp_path / "cmyk.tif")
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        open_source(str(tmp_path / name))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("ending", ["png", "tif"])
def test_bad_frames_are_named_and_others_still_read(scans, capfd, ending):
    save(scans / f"1.{ending}", noise())
    save(scans / f"2.{ending}", noise(bits=16))
    save(scans / f"3.{ending}", noise(shape=(8, 8)))
    (scans / f"4.{ending}").touch()
    whole = (scans / f"1.{ending}").read_bytes()
    (scans / f"5.{ending}").write_bytes(whole[: len(whole) // 3])
    (scans / f"6.{ending}").write_bytes(whole)
    film = open_source(str(scans), skip_damaged=True)
    for index, message in enumerate(["16-bit grey, but", "8x8", "empty", "truncated"], 1):
        with pytest.raises(InputError, match=f"{index + 1}.{ending}: .*{message}"):
            list(read_frames(film, [index]))
    assert len(list(read_frames(film, [0, 5]))) == 2
    assert capfd.readouterr().err == ""


def test_fingerprint_follows_the_file(three, scans):
    before = [fingerprint(three, index) for index in range(3)]
    os.utime(scans / "f10.png", (1, 1))
    assert [fingerprint(three, i) == before[i] for i in range(3)] == [True, False, True]


@pytest.mark.parametrize(
    "name",
    ["scans", "scans/../scans/", "scans/x%d.tif", "scans/x.mkv", "alias", "hard", "soft/%d.png"],
)
def test_the_source_is_never_a_target(three, scans, tmp_path, name):
    (tmp_path / "alias").symlink_to(scans)
    for folder, link in (("hard", os.link), ("soft", os.symlink)):
        (tmp_path / folder).mkdir()
        link(scans / "f12.png", tmp_path / folder / "f12.png")
    for film in (three, three.as_masks()):
        with pytest.raises(InputError, match="source"):
            plan_output(f"{tmp_path}/{name}", film)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("one.png", {}, "cannot hold 3 frames"),
        ("%d.jpg", {}, "cannot write this format"),
        ("film.webm", {}, "cannot write this format"),
        ("scans/f9.png/out", {}, "is a file"),
        ("out", {"fps": "24"}, "only to a video"),
        ("film.mp4", {"codec": "ffv1"}, "must be h264"),
    ],
)
def test_impossible_outputs_are_refused(three, tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        plan_output(str(tmp_path / name), three, **options)


def test_a_full_disk_leaves_the_old_file_and_no_other(three, scans, out, monkeypatch):
    copy(scans, out)
    before = {path: path.read_bytes() for path in out.iterdir()}

    def fill_the_disk(path, data):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        copy(scans, out)
    assert {path: path.read_bytes() for path in out.iterdir()} == before
