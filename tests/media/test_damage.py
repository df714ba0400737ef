"""Cut and corrupted headers give the right pixels or one message, quickly and in bounded memory.

For a long run: DAMAGE_ROUNDS=1000 pytest tests/media/test_damage.py --timeout 0
"""

import faulthandler
import multiprocessing
import os
import resource
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from media_files import (
    PROFILE,
    cineon_bytes,
    dpx_bytes,
    infrared_scan,
    make_clip,
    noise,
    write_with_oiio,
)
from PIL import Image

from restore.errors import InputError
from restore.media import open_source, plan_output, read_flo, read_frames, write_flo

ROUNDS = int(os.environ.get("DAMAGE_ROUNDS", 8))
SECONDS, BYTES = 20, 2**30  # that one file may take, on a busy machine
NUMBERS = (0, 1, 2, 255, 20_000, 2**16 - 1, 2**20, 2**31 - 1, 2**31, 2**32 - 1)
PIXELS, ANYWHERE = noise((12, 16, 3), 8), [(0, 2**20)]
STILLS, VIDEOS = (".png", ".tif", ".dpx", ".exr", ".bmp"), (".mkv", ".avi", ".mov")
OWN_PARSERS = "rgb.dpx", "luma.dpx", "a.cin", "rgb.png", "palette.png", "resealed.png", "a.flo"
LIBRARY_PARSERS = (
    *("a.jpg", "plain.tif", "lzw.tif", "pages.tif", "a.exr", "a.bmp", "a.tga", "a.jp2", "a.webp"),
    *("a.mkv", "a.avi", "a.mov"),
)


def sample(path):
    """Write a sound file. Returns where to damage it, and where no check can notice that."""
    exif = Image.Exif()
    exif.update({274: 6, 282: 300.0, 283: 200.0})
    tags = {"exif": exif, "icc_profile": PROFILE, "dpi": (300, 200)}
    match path.name:
        case "rgb.dpx" | "luma.dpx":
            luma = path.name == "luma.dpx"
            data = bytearray(dpx_bytes(noise((12, 16, 1 if luma else 3), 10), order="<>"[luma]))
            data[808:812] = data[4:8]
            path.write_bytes(data)
            fields = [(0, 36), (768, 816), (1628, 1636), (1724, 1728), (1920, 1944)]
            return fields, [(804, 806)]  # the other way of filling a word
        case "a.cin":
            path.write_bytes(cineon_bytes(noise((12, 16, 3), 10)))
            return [(0, 24), (192, 264), (680, 688), (1024, 1080)], [(681, 682)]
        case "rgb.png" | "palette.png" | "resealed.png":
            Image.fromarray(PIXELS).convert("RGB" if path.name == "rgb.png" else "P").save(
                path, **tags
            )
            data = path.read_bytes()
            palette = [(data.find(b"PLTE"), data.find(b"PLTE") + 772), (16, 29)]
            return [(0, data.index(b"IDAT") + 4)], palette * (path.name == "resealed.png")
        case "a.jpg":
            Image.fromarray(PIXELS).save(path, **tags)
            tables, scan = (
                path.read_bytes().index(marker) for marker in (b"\xff\xdb", b"\xff\xda")
            )
            return [(0, 120), (tables, scan + 14)], [(tables, scan + 14)]
        case "a.flo":
            write_flo(path, PIXELS[..., :2])
            return [(0, 12)], []
        case "plain.tif" | "lzw.tif":
            compression = "lzw" if path.name == "lzw.tif" else None
            tifffile.imwrite(path, PIXELS, compression=compression, iccprofile=PROFILE[:40])
        case "pages.tif":
            infrared_scan(path, "pages")
        case "a.exr":
            write_with_oiio(path, PIXELS / np.float32(255))
        case "a.mkv" | "a.avi" | "a.mov":
            make_clip(path, "yuvj420p", codec="mjpeg", slots=range(2), tracks=1)
            size = path.stat().st_size
            return [(size - 2000, size) if path.suffix == ".mov" else (0, 700)], ANYWHERE
        case _:
            Image.fromarray(PIXELS).save(path)
    return [(0, 300)], ANYWHERE  # a library's parser, and no checksum


def damaged(data, fields, rng):
    """The file cut short, or with one number changed; and the bytes that were changed."""
    if rng.random() < 0.2:
        return data[: rng.integers(rng.choice([len(data), min(len(data), 64)]))], range(0)
    start, stop = fields[rng.integers(len(fields))]
    at = int(rng.integers(start, min(stop, len(data))))
    length = min(int(rng.choice([1, 2, 4])), stop - at)
    if rng.random() < 0.4:
        new = bytes([data[at] ^ 1 << rng.integers(8)])
    else:
        new = (int(rng.choice(NUMBERS)) % 256**length).to_bytes(
            length, rng.choice(["big", "little"]).item()
        )
    return data[:at] + new + data[at + len(new) :], range(at, at + len(new))


def resealed(png):
    """With checksums that hold, as from a faulty writer."""
    data, at = bytearray(png), 8
    while (end := at + 8 + int.from_bytes(data[at : at + 4])) + 4 <= len(data):
        struct.pack_into(">I", data, end, zlib.crc32(data[at + 4 : end]))
        at = end + 4
    return bytes(data)


def pixels_or_refusal(source, name, targets=()):
    """The last frame's pixels, once they have been written to these targets; None if refused."""
    try:
        if source.suffix == ".flo":
            return read_flo(source)
        film = open_source(str(source))
        frames = list(read_frames(film, range(len(film))))
        outputs = [plan_output(str(target), film) for target in targets]
    except InputError as error:
        assert "\n" not in str(error) and (name in str(error) or "/out/" in str(error))
        return None
    for output in outputs:  # what has been accepted must not fail after the work
        output.write(enumerate(frames))
    return frames[-1].pixels


def try_damage(path):
    fields, unchecked = sample(path)
    data, right = path.read_bytes(), pixels_or_refusal(path, path.name)
    (scans := path.parent / "scans").mkdir()
    (scans / f"1{path.suffix}").write_bytes(data)
    broken, out = scans / f"2{path.suffix}", path.parent / "out"
    if (status := Path("/proc/self/statm")).exists():
        cap = int(status.read_text().split()[0]) * resource.getpagesize() + BYTES
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for seed in range(ROUNDS):
        (path.parent / "seed").write_text(str(seed))
        faulthandler.dump_traceback_later(SECONDS, exit=True, file=2)
        rng = np.random.default_rng(seed)
        contents, changed = damaged(data, fields, rng)
        broken.write_bytes(resealed(contents) if path.name == "resealed.png" else contents)
        targets = [out / "own/", out / f"a{rng.choice(VIDEOS)}", out / f"%d{rng.choice(STILLS)}"]
        found = pixels_or_refusal(broken, broken.name, targets)
        if path.suffix not in (".flo", *VIDEOS):  # only its neighbours can show a wrong size
            found = pixels_or_refusal(scans, broken.name)
        if found is not None and not any(a <= at < b for a, b in unchecked for at in changed):
            np.testing.assert_array_equal(found, right, f"bytes {changed}")


@pytest.mark.parametrize("name", OWN_PARSERS + LIBRARY_PARSERS)
def test_damage_gives_the_right_pixels_or_one_message(tmp_path, capfd, name):
    # Not a fork: the libraries that other tests have used here keep threads.
    child = multiprocessing.get_context("spawn").Process(target=try_damage, args=[tmp_path / name])
    child.start()
    child.join()
    printed = capfd.readouterr().err
    assert (child.exitcode, printed) == (0, ""), (
        f"seed {(tmp_path / 'seed').read_text()}\n{printed}"
    )
