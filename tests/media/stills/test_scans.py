"""DPX, Cineon, EXR, JPEG and HDF5, and what is refused when a sequence is opened."""

import io
import struct

import h5py
import numpy as np
import OpenImageIO as oiio
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from media_files import cineon_bytes, dpx_bytes, noise
from PIL import Image, ImageCms

from restore.errors import InputError
from restore.media import Film, Frame, open_source, plan_output, read_frames
from restore.media.names import find_sequence
from restore.media.stills import packing

seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)


def frames_of(source):
    film = open_source(str(source))
    return film, list(read_frames(film, range(len(film))))


def copy(source, target):
    film, frames = frames_of(source)
    plan_output(str(target), film).write(enumerate(frames))
    return frames


@seeded
@given(
    shape=st.tuples(st.integers(1, 5), st.integers(1, 19), st.sampled_from([1, 3, 4])),
    bits=st.sampled_from([8, 10, 12, 16]),
    style=st.tuples(
        st.integers(0, 2), st.sampled_from("<>"), st.integers(0, 1), st.booleans(), st.binary()
    ),
)
def test_dpx_changes_only_the_bits_of_changed_samples(tmp_path_factory, shape, bits, style):
    folder = tmp_path_factory.mktemp("dpx")
    pixels, repaired = noise(shape, bits), noise(shape, bits, 1)
    (folder / "1.dpx").write_bytes(dpx_bytes(pixels, bits, *style))
    film, [frame] = frames_of(folder)
    assert np.array_equal(frame.pixels, pixels) and len(frame.wrapper) < 400
    (folder / "1.dpx").unlink()
    for wanted in (pixels, repaired):
        plan_output(str(folder / "out"), film).write([(0, Frame(wanted, frame.wrapper))])
        assert (folder / "out/1.dpx").read_bytes() == dpx_bytes(wanted, bits, *style)


@pytest.mark.parametrize("ending", ["dpx", "exr"])
@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_other_formats_become_dpx_and_exr(tmp_path, channels, bits, ending):
    pixels = noise((1, 4, 7, channels), bits)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = pixels
    copy(f"{tmp_path}/a.h5:/x", tmp_path / f"1.{ending}")
    found = oiio.ImageInput.open(str(tmp_path / f"1.{ending}")).read_image(f"uint{bits}")
    assert np.array_equal(found, pixels[0])


@pytest.mark.parametrize("trailer", [b"", bytes(5000)])
def test_dpx_starts_where_its_element_says(tmp_path, trailer):
    pixels = noise((6, 8, 3), 10)
    data = bytearray(dpx_bytes(pixels, trailer=trailer))
    data[2060:2060] = b"\xaa" * 2036
    struct.pack_into(">I", data, 808, 4096)
    (tmp_path / "1.dpx").write_bytes(data)
    assert np.array_equal(copy(tmp_path, tmp_path / "out")[0].pixels, pixels)
    assert (tmp_path / "out/1.dpx").read_bytes() == data


def test_diamant_luma_rows_run_on_and_an_older_reading_is_still_written_back(tmp_path):
    pixels = noise((20, 7, 1), 10)
    data = bytearray(dpx_bytes(pixels, scanity=True, trailer=bytes(512)))
    data[1556:1563], data[160:172] = bytes(7), b"DIAMANT-Film"
    (tmp_path / "1.dpx").write_bytes(data)
    assert np.array_equal(copy(tmp_path, tmp_path / "out")[0].pixels, pixels)
    assert (tmp_path / "out/1.dpx").read_bytes() == data
    with pytest.MonkeyPatch.context() as patch:  # as a reel of an earlier release holds it
        patch.setattr("restore.media.stills.dpx._runs_rows_on", lambda header: False)
        film, frames = frames_of(tmp_path)
    plan_output(str(tmp_path / "old"), film).write(enumerate(frames))
    assert (tmp_path / "old/1.dpx").read_bytes() == data


def test_a_new_exr_does_not_say_when_it_was_written(tmp_path):
    Image.fromarray(noise((4, 4), 8)).save(tmp_path / "1.png")
    copy(tmp_path, tmp_path / "out/%d.exr")
    assert b"capDate" not in (tmp_path / "out/1.exr").read_bytes()


def test_exr_in_a_folder_whose_name_is_not_utf8(tmp_path):
    Image.fromarray(noise((4, 4), 8)).save(tmp_path / "1.png")
    copy(tmp_path, tmp_path / "caf\udce9/%d.exr")
    assert np.allclose(frames_of(tmp_path / "caf\udce9")[1][0].pixels * 255, noise((4, 4, 1), 8))


def test_cineon_comes_back_as_dpx(tmp_path):
    pixels = noise((4, 4, 3), 10)
    (tmp_path / "1.CIN").write_bytes(cineon_bytes(pixels))
    copy(tmp_path, tmp_path / "out")
    found = oiio.ImageInput.open(str(tmp_path / "out/1.dpx")).read_image("uint16")
    assert np.array_equal(found >> 6, pixels)
    assert (tmp_path / "out/1.dpx").read_bytes()[1664:1680] == b"0102030004560078"


@pytest.mark.parametrize("tile", [0, 16])
@pytest.mark.parametrize("compression", ["none", "piz", "htj2k32", "dwaa", "b44"])
@pytest.mark.parametrize("kind", ["half", "float"])
def test_exr_keeps_values_windows_and_attributes(tmp_path, kind, compression, tile):
    pixels = (
        np.random.default_rng(0).normal(0, 4, (20, 24, 4)).astype("f2" if kind == "half" else "f4")
    )
    pixels[0, :2, 0] = np.nan, np.inf
    spec = oiio.ImageSpec(24, 20, 4, kind)
    spec.x, spec.y, spec.full_width, spec.tile_width, spec.tile_height = -3, 2, 10, tile, tile
    spec.attribute("compression", compression)
    spec.attribute("smpte:TimeCode", oiio.TypeTimeCode, (0x01020304, 0))
    spec.attribute("smpte:KeyCode", oiio.TypeKeyCode, (1, 2, 3, 4, 5, 4, 64))
    spec.attribute("FramesPerSecond", oiio.TypeRational, (24000, 1001))
    spec.attribute("chromaticities", "float[8]", (0.5,) * 8)
    spec.attribute("reel", "é")
    spec.attribute("owner", "Lumière".encode("latin-1"))
    folder = tmp_path / "é 100%d [a]"
    folder.mkdir()
    file = oiio.ImageOutput.create("exr")
    assert file.open(str(folder / "1.exr"), spec) and file.write_image(pixels) and file.close()
    [before], (_, [after]) = copy(folder, folder / "out"), frames_of(folder / "out")
    assert after.pixels.tobytes() == before.pixels.tobytes()
    if compression in ("none", "piz", "htj2k32"):
        assert after.pixels.tobytes() == pixels.tobytes() and after.wrapper == before.wrapper
    assert oiio.ImageInput.open(str(folder / "out/1.exr")).spec().roi == spec.roi
    (folder / "1.exr").write_bytes((folder / "1.exr").read_bytes()[:-20])
    with pytest.raises(InputError, match=r"1\.exr"):
        open_source(str(folder))


@pytest.mark.parametrize("in_exif", [False, True])
def test_jpeg_comes_back_as_png(tmp_path, in_exif):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif = Image.Exif()
    exif.update({282: 300.0, 283: 300.0, 296: 2})
    tags = {"exif": exif} if in_exif else {"dpi": (300, 300)}
    Image.fromarray(noise((4, 4, 3), 8)).save(tmp_path / "1.JPG", icc_profile=profile, **tags)
    copy(tmp_path, tmp_path / "out")
    with Image.open(tmp_path / "out/1.png") as new, Image.open(tmp_path / "1.JPG") as old:
        assert np.array_equal(new, old) and new.info["icc_profile"] == profile
        assert round(new.info["dpi"][0]) == 300
    (tmp_path / "1.JPG").write_bytes((tmp_path / "1.JPG").read_bytes()[:-5])
    with pytest.raises(InputError, match="truncated"):
        open_source(str(tmp_path))


@pytest.mark.parametrize("dtype", ["u1", ">u2", "<f2", ">f4", "<f8"])
@pytest.mark.parametrize("shape", [(3, 4, 4), (3, 4, 4, 2), (3, 4, 4, 3)])
def test_dataset_comes_back_as_tiff(tmp_path, shape, dtype):
    data = noise(shape, 8).astype(dtype)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("scan/x", data=data, compression="gzip")
    film, _ = frames_of(f"{tmp_path}/a.h5:/scan/x")
    assert film.kind == "dataset" and Film.from_json(film.to_json()) == film
    copy(film.path, tmp_path / "out")
    back, frames = frames_of(tmp_path / "out/%06d.tif")
    assert back.dtype == film.dtype
    assert np.array_equal(np.reshape([frame.pixels for frame in frames], shape), data)
    (tmp_path / "000002.tif").symlink_to("a.h5")
    for target in (f"{tmp_path}/a.h5", f"{tmp_path}/a.h5:/new", f"{tmp_path}/a.h5/", tmp_path):
        with pytest.raises(InputError):
            plan_output(str(target), film)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((10**9, 4, 4), "frames"),
        ((1, 10**5, 10**5), "claims"),
        ((3, 4, 4), "never"),
        ((4,), "shape"),
    ],
)
def test_dataset_claims_are_checked(tmp_path, shape, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", shape, "u1", chunks=True)
    with pytest.raises(InputError, match=f"read: .*{message}"):
        open_source(f"{tmp_path}/a.h5:/x")


@pytest.mark.parametrize(("side", "message"), [(10**6, "claims"), (16384, "is truncated")])
def test_dpx_claims_are_checked(tmp_path, side, message):
    data = bytearray(dpx_bytes(noise((4, 4, 3), 10)))
    struct.pack_into(">II", data, 772, side, side)
    (tmp_path / "1.dpx").write_bytes(data)
    with pytest.raises(InputError, match=f"read: .*{message}"):
        open_source(str(tmp_path))


@pytest.mark.parametrize("length", [0, 100, -1])
def test_short_files_are_refused_or_copied(tmp_path, length):
    whole = dpx_bytes(noise((4, 4, 3), 10))
    for number in range(1, 5):
        (tmp_path / f"{number}.dpx").write_bytes(whole[:length] if number == 3 else whole)
    with pytest.raises(InputError, match=r"3\.dpx"):
        open_source(str(tmp_path))
    (tmp_path / "1.dpx").write_bytes(dpx_bytes(noise((5, 5, 1), 10)))
    film = open_source(str(tmp_path), skip_damaged=True)
    assert film.shape == (4, 4, 3)
    damaged = [(2, Frame(np.zeros(film.shape, film.dtype), whole[:length], True))]
    plan_output(str(tmp_path / "same"), film).write(damaged)
    plan_output(str(tmp_path / "other/%d.png"), film).write(damaged)
    assert (tmp_path / "same/3.dpx").read_bytes() == whole[:length]
    assert not frames_of(tmp_path / "other")[1][0].pixels.any()


@seeded
@given(
    prefix=st.text("aé %[]._2", max_size=6).map(lambda text: text + "_"),
    numbers=st.sets(st.integers(0, 10**7), min_size=2, max_size=8),
    digits=st.integers(0, 8),
    ending=st.sampled_from(["dpx", "DPX", "Tif"]),
)
def test_thumbnails_are_not_frames(prefix, numbers, digits, ending):
    frames = {n: f"{prefix}{str(n).zfill(digits)}.{ending}" for n in numbers}
    twin = frames[min(numbers)][:-3] + "jpg"
    assert find_sequence("x", [*frames.values(), twin, "poster.jpg", "thumb1.png"]) == frames


@pytest.mark.parametrize("extra", [["f2.png"], ["p1.jpg", "p2.jpg"], ["g1.dpx"]])
def test_what_might_be_a_frame_is_not_ignored(extra):
    with pytest.raises(InputError, match="more than one sequence"):
        find_sequence("x", ["f1.dpx", "f3.dpx", "f4.dpx", *extra])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("method", [packing.FILLED_A, packing.FILLED_B])
def test_large_ten_bit_frames_are_packed_as_small_ones_are(monkeypatch, method, order):
    values = np.random.default_rng(0).integers(0, 1024, (5, 33), np.uint16)
    layout = packing.Packing.of(10, method, order, 3)

    def written(values, spare=b""):
        layout.write(file := io.BytesIO(), values, 44, memoryview(spare))
        return file.getvalue()

    stored, spare = written(values), bytearray(5 * 44)
    spare[-44:] = (~np.frombuffer(written(values | 1023)[-44:], np.uint8)).tobytes()
    padded = written(values, spare)
    monkeypatch.setattr(packing, "LARGE", 0)
    monkeypatch.setattr(packing, "BAND", 2 * 44)
    assert written(values) == stored != padded == written(values, spare)
    for data, bits in (stored, b""), (padded, spare):
        read, kept = layout.read(io.BytesIO(data), 5, 44, 33)
        assert np.array_equal(read, values)
        assert kept == bits
