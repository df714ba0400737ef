"""Stills and videos that other libraries make, for the tests of several formats."""

import struct
from fractions import Fraction

import av
import numpy as np
import OpenImageIO as oiio
import tifffile
from PIL import ImageCms

from restore.media import Film, open_source, plan_output, read_frames

RATE = Fraction(24000, 1001)


def make_clip(path, pixel_format="yuv420p", *, size=(34, 18), slots=range(6), **more):
    """Random pictures shown at `slots` of the frame rate, with as many sound `tracks` as asked."""
    rng = np.random.default_rng(0)
    with av.open(path, "w") as container:
        container.metadata.update(more.get("metadata", {}))
        stream = container.add_stream(more.get("codec", "ffv1"), RATE, more.get("options"))
        (stream.width, stream.height), stream.pix_fmt = size, pixel_format
        more.get("tag", lambda stream: None)(stream)
        tracks = [container.add_stream("pcm_s16le", 8000) for _ in range(more.get("tracks", 0))]
        for track, language in zip(tracks, ("fra", "ita"), strict=False):
            track.metadata["language"] = language
        for slot in slots:
            rgba = rng.integers(0, 2**16, (size[1], size[0], 4), np.uint16)
            frame = av.VideoFrame.from_ndarray(rgba, "rgba64le").reformat(format=pixel_format)
            frame.pts, frame.time_base = slot, 1 / RATE
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
        for track in tracks:
            for start in range(0, 4000, 80):
                samples = rng.integers(-999, 999, (1, 160), np.int16)
                sound = av.AudioFrame.from_ndarray(samples, "s16", "stereo")
                sound.sample_rate, sound.pts = 8000, start
                container.mux(track.encode(sound))
    return path


def copy(source, target, indices=None, **options):
    film = Film.from_json(open_source(str(source)).to_json())
    indices = indices or range(len(film))
    output = plan_output(str(target), film, **options)
    output.write(zip(indices, read_frames(film, indices), strict=True))
    return output


def pixels_of(path):
    film = open_source(str(path))
    return np.stack([frame.pixels for frame in read_frames(film, range(len(film)))])


def noise(shape, bits, seed=0):
    return (
        np.random.default_rng(seed).integers(0, 2**bits, shape).astype("u1" if bits == 8 else "u2")
    )


def slow_row(values, bits, method, order, luma, spare):
    """The packing in Python's integers, with every spare bit set to `spare`."""
    if bits in (8, 16) or (bits == 12 and method):
        width = 8 if bits == 8 else 16
        places = [n * width + 4 * (bits == 12 and method == 1) for n in range(len(values))]
    elif method:
        width = 32
        slots = [(n // 3, n % 3 if luma else 2 - n % 3) for n in range(len(values))]
        places = [32 * word + 10 * slot + 2 * (method == 1) for word, slot in slots]
    else:
        width, places = 32, [n * bits for n in range(len(values))]
    total = -(-(max(places) + bits) // 32) * 32
    stream = (2**total - 1) * spare
    for value, place in zip(values, places, strict=True):
        stream = stream & ~(2**bits - 1 << place) | int(value) << place
    words = [stream >> at & 2**width - 1 for at in range(0, total, width)]
    return np.array(words, f"{order}u{width // 8}").tobytes()


def dpx_bytes(pixels, bits=10, method=1, order=">", spare=0, scanity=False, trailer=b""):
    height, width, channels = pixels.shape
    header = bytearray(2048) + b"user data..."
    struct.pack_into(order + "II", header, 0, 0x53445058, len(header))
    struct.pack_into(order + "HII", header, 770, 1, width, height)
    struct.pack_into(order + "B2xBH", header, 800, {1: 6, 3: 50, 4: 51}[channels], bits, method)
    scanity = scanity and bits == 10 and method
    header[1556:1563] = b"Scanity" if scanity else b"another"
    rows = pixels.reshape(1 if scanity else height, -1)
    body = b"".join(slow_row(row, bits, method, order, channels == 1, spare) for row in rows)
    return bytes(header) + body + trailer


def cineon_bytes(pixels):
    (height, width, _), header = pixels.shape, bytearray(2048)
    struct.pack_into(">4I", header, 0, 0x802A5FD7, 2048, 1024, 1024)
    header[193], header[681] = 3, 5
    for at in (198, 226, 254):
        struct.pack_into(">BxII", header, at, 10, width, height)
    struct.pack_into(">3BxII", header, 1024, 1, 2, 3, 456, 78)
    return header + slow_row(pixels.ravel(), 10, 1, ">", False, 0)


HEIGHT, WIDTH = 32, 48


ROWS, COLUMNS = np.mgrid[:HEIGHT, :WIDTH]
PICTURE = np.dstack([30 + 6 * ROWS, 30 + 4 * COLUMNS, 200 - 2 * ROWS - COLUMNS]).astype(np.uint8)


PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("LAB")).tobytes()


def write_with_oiio(path, pixels, crop=(0, 0, 0, 0), **attributes):
    height, width, channels = pixels.shape
    spec = oiio.ImageSpec(width, height, channels, "float" if pixels.dtype == "f4" else "uint8")
    spec.full_y, spec.full_x = crop[0], crop[2]
    spec.full_height, spec.full_width = height - sum(crop[:2]), width - sum(crop[2:])
    spec.channelnames = attributes.pop("names", spec.channelnames)
    for key, value in attributes.items():
        spec.attribute(key, *value if isinstance(value, tuple) else (value,))
    file = oiio.ImageOutput.create(str(path))
    assert file.open(str(path), spec) and file.write_image(pixels) and file.close()


def infrared_scan(path, kind):
    """Returns its samples, whose infrared has the shadow of one speck."""
    scan = np.dstack([PICTURE * np.uint16(257), np.full((HEIGHT, WIDTH), 40000, np.uint16)])
    scan[5:8, 9:11, 3] = 9000
    if kind == "exr":
        scan = scan / np.float32(65535)
        write_with_oiio(path, scan, names=("R", "G", "B", "IR"))
    elif kind == "channel":
        tifffile.imwrite(path, scan, photometric="rgb", extrasamples=["unspecified"])
    else:
        with tifffile.TiffWriter(path) as file:
            options = {"metadata": None, "compression": "lzw" if kind == "lzw pages" else None}
            file.write(scan[..., :3], photometric="rgb", **options)
            file.write(PICTURE[::4, ::4], photometric="rgb", subfiletype=1, **options)
            file.write(scan[..., 3], **options)
    return scan


def beeps(path):
    found = []
    with av.open(path) as container:
        resampler = av.AudioResampler("s16p")
        for frame in container.decode(audio=0):
            (converted,) = resampler.resample(frame)
            loud = np.flatnonzero(np.abs(converted.to_ndarray()[0]) > 6000)
            for time in frame.time + loud[:1] / frame.sample_rate:
                if not found or time > found[-1] + 0.1:
                    found.append(time)
    return found


def video(path, frames, pixel_format, field_order=0):
    with av.open(path, "w") as container:
        stream = container.add_stream("ffv1", 25)
        stream.height, stream.width = frames.shape[1:3]
        stream.pix_fmt, stream.field_order = pixel_format, field_order
        for frame in frames:
            picture = av.VideoFrame.from_ndarray(frame, "rgb24" if frame.ndim == 3 else "gray")
            container.mux(stream.encode(picture.reformat(format=pixel_format)))
        container.mux(stream.encode(None))
    return path
