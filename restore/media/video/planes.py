"""Samples between FFmpeg's frames and arrays, with no change of value."""

from typing import cast

import av
import numpy as np

from restore.media.colour import Encoding

_SUBSAMPLINGS = {
    (1, 1): "444",
    (1, 2): "422",
    (2, 2): "420",
    (2, 1): "440",
    (1, 4): "411",
    (4, 4): "410",
}
# For the interleaved formats: bytes or words a pixel, and where each of our channels lies.
_INTERLEAVED = {"bgr0": (4, (2, 1, 0)), "bgra": (4, (2, 1, 0, 3)), "ya8": (2, (0, 1))}
_INTERLEAVED["ya16le"] = _INTERLEAVED["ya8"]
_GBR_PLANES = (2, 0, 1, 3)  # of red, green, blue and alpha


def encoding_of_format(name: str) -> Encoding | None:
    """The layout of one of FFmpeg's pixel formats; None if it is not integer grey, RGB or YUV."""
    format = av.VideoFormat(name)
    if format.is_bayer or any(word in name for word in ("xyz", "f16", "f32")):
        return None
    if format.has_palette:
        return Encoding("rgb", 8)
    count = len(format.components)
    bits = max(8, *(component.bits for component in format.components))
    encoding = Encoding(
        colour="grey" if count < 3 else "rgb" if format.is_rgb else "yuv",
        bits=bits,
        alpha=count in (2, 4),
        chroma_cell=(4 // format.chroma_height(4), 4 // format.chroma_width(4)),
    )
    return encoding if bits <= 16 else None


def format_name(encoding: Encoding) -> str:
    """The one pixel format that stands here for each layout. FFmpeg may not have it."""
    depth = "" if encoding.bits == 8 else f"{encoding.bits}le"
    a = "a" * encoding.alpha
    if encoding.colour == "yuv":
        return f"yuv{a}{_SUBSAMPLINGS[encoding.chroma_cell]}p{depth}"
    if encoding.colour == "rgb":
        return f"gbr{a}p{depth}" if depth else f"bgr{a or 0}"
    return f"ya{depth or 8}" if encoding.alpha else f"gray{depth}"


def to_pixels(frame: av.VideoFrame, encoding: Encoding) -> np.ndarray:
    name = format_name(encoding)
    if frame.format.name.replace("yuvj", "yuv") != name:
        frame = frame.reformat(format=name)  # only repacks: the layout is the frame's own
    pixels = np.empty((frame.height, frame.width, encoding.channels), encoding.dtype)
    for channel, samples in enumerate(_channels(frame, encoding)):
        rows, columns = _cell(encoding, channel)
        for y, x in np.ndindex(rows, columns):
            part = pixels[y::rows, x::columns, channel]
            part[...] = samples[: part.shape[0], : part.shape[1]]
    return pixels


def to_frame(pixels: np.ndarray, encoding: Encoding) -> av.VideoFrame:
    frame = av.VideoFrame(pixels.shape[1], pixels.shape[0], format_name(encoding))
    for plane in frame.planes:  # encoders read the padding, which must not vary between runs
        plane.update(bytes(plane.buffer_size))
    for channel, samples in enumerate(_channels(frame, encoding)):
        rows, columns = _cell(encoding, channel)
        samples[...] = pixels[::rows, ::columns, channel]
    return frame


def _cell(encoding: Encoding, channel: int) -> tuple[int, int]:
    return encoding.chroma_cell if channel in (1, 2) else (1, 1)


def _channels(frame: av.VideoFrame, encoding: Encoding) -> list[np.ndarray]:
    """Views of the frame's memory, one for each channel, in our order."""
    step, places = _INTERLEAVED.get(frame.format.name, (1, ()))
    planes = []
    for plane in frame.planes:
        memory = cast(memoryview, plane)  # it is a buffer, though its type does not say so
        rows = np.frombuffer(memory, encoding.dtype.newbyteorder("<")).reshape(plane.height, -1)
        planes.append(rows[:: -1 if plane.line_size < 0 else 1, : plane.width * step])
    if places:
        return [planes[0][:, place::step] for place in places]
    if encoding.colour == "rgb":
        return [planes[place] for place in _GBR_PLANES[: encoding.channels]]
    return planes
