"""What a source is, apart from its pixels."""

import json
import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from restore.errors import InputError
from restore.media.presentation import NO_CROP, UNSTATED, Presentation, matrix_orientation

Colour = Literal["grey", "rgb", "yuv"]

JSON_VERSION = 2
_ONE_FOR_EACH_FRAME = ("timestamps", "top_fields", "bottom_fields")


class Frame(NamedTuple):
    """One picture, and what it takes to write it back as it was.

    `pixels` is C-contiguous (height, width, channels), in the file's own code values. Subsampled
    chroma is replicated to full size. `wrapper` is private to the file's format; it may be empty.
    A `verbatim` frame stands for a damaged file: `wrapper` is the whole of it and `pixels` black.
    """

    pixels: np.ndarray
    wrapper: bytes
    verbatim: bool = False


@dataclass(frozen=True, kw_only=True)
class VideoTags:
    """What a video says beyond its `Presentation`. Fractions are text, such as "24000/1001"."""

    pixel_format: str  # FFmpeg's name
    rate: str  # nominal frames a second
    time_base: str  # seconds a tick
    timestamps: tuple[int, ...]  # ticks, one for each frame, on a clock that never jumps
    last_duration: int  # ticks
    joins: tuple[str, ...] = ()  # seconds to add to the file's clock after each of its jumps
    display_matrix: tuple[int, ...] = ()  # rotation and mirroring, in FFmpeg's fixed point
    field_order: int = 0  # FFmpeg's: 0 unknown, 1 progressive, 2 to 5 interlaced
    # With pulldown undone: for each film frame, the index of the video frame with that field.
    top_fields: tuple[int, ...] = ()
    bottom_fields: tuple[int, ...] = ()
    colour_range: int = 0  # 0 unknown, 1 limited, 2 full
    matrix: int = UNSTATED  # a code point of ITU-T H.273
    chroma_location: int = 0  # FFmpeg's; 0 is unknown
    audio_tracks: int = 0
    sound_lead: str = "0"  # seconds by which the sound starts before the picture
    sound_with_gaps: tuple[int, ...] = ()  # tracks, counted from 0
    sound_with_jumps: tuple[int, ...] = ()  # those whose clock goes back, or leaps at a join
    extras: tuple[str, ...] = ()  # what else the file holds, such as "subtitles"
    file_metadata: tuple[tuple[str, str], ...] = ()
    stream_metadata: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, kw_only=True)
class Film:
    """A frame sequence, a video or an HDF5 dataset. Frames are addressed by index, from 0."""

    kind: Literal["sequence", "video", "dataset"]
    path: str  # the absolute folder, file or `file.h5:/dataset`
    height: int
    width: int
    channels: int  # alpha included, and last
    dtype: str
    bits: int  # significant bits, the low ones of `dtype`
    colour: Colour
    alpha: bool = False  # the last channel is not picture
    infrared: bool = False  # and is an infrared scan, not opacity
    chroma_cell: tuple[int, int] = (1, 1)  # rows and columns that share a chroma sample
    numbers: tuple[int, ...]  # the source's own, ascending; a video counts from 1
    names: tuple[str, ...] = ()  # file names; only a sequence has them
    video: VideoTags | None = None
    masks: bool = False  # describes masks or the like of the source at `path`, not its pictures
    presentation: Presentation = Presentation()  # noqa: RUF009 (it is frozen)
    as_stored: bool = False  # no output may turn, crop, repeat or rescale frames for lack of a tag

    def __len__(self) -> int:
        return len(self.numbers)

    def __repr__(self) -> str:
        size = f"{self.width}x{self.height} {self.bits}-bit {self.colour}"
        return f"<Film {self.path!r}: {len(self)} frames, {size}>"

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of one frame's pixels."""
        return self.height, self.width, self.channels

    def file(self, index: int) -> Path:
        """The file that holds a frame."""
        if self.kind == "dataset":
            return Path(self.path.rpartition(":/")[0])
        return Path(self.path, self.names[index]) if self.kind == "sequence" else Path(self.path)

    def check(self, pixels: np.ndarray) -> None:
        """Raise ValueError unless these can be a frame's pixels. A writer would garble others."""
        if pixels.shape != self.shape or pixels.dtype != self.dtype:
            raise ValueError(f"{pixels.shape} {pixels.dtype} is not a frame of {self}")
        spare_bits = self.bits < 8 * pixels.itemsize
        if spare_bits and pixels.max() >> self.bits:
            raise ValueError(f"the value {pixels.max()} does not fit in {self}")

    def as_masks(self) -> "Film":
        """The same frames as 8-bit grey PNGs. The path stays, so the source stays protected."""
        return replace(
            self,
            channels=1,
            dtype="uint8",
            bits=8,
            colour="grey",
            alpha=False,
            infrared=False,
            chroma_cell=(1, 1),
            names=tuple(name.rpartition(".")[0] + ".png" for name in self.names),
            masks=True,
            presentation=replace(
                self.presentation,
                primaries=UNSTATED,
                transfer=UNSTATED,
                profile=False,
                linear=False,
            ),
            as_stored=True,
        )

    def reshaped(self, shape: tuple[int, ...]) -> "Film":
        """With frames of another size, or with colour where there was none."""
        film = replace(self, height=shape[0], width=shape[1], channels=shape[2])
        if shape[:2] != self.shape[:2]:
            film = replace(film, presentation=replace(self.presentation, crop=NO_CROP))
        return film if shape[2] == self.channels else replace(film, colour="rgb", masks=True)

    def filled(self, numbers: Sequence[int]) -> "Film":
        """With these frames in the gaps of a sequence, named like their neighbours."""
        if not numbers:
            return self
        names = dict(zip(self.numbers, self.names, strict=True))
        for number in numbers:
            after = bisect_left(self.numbers, number)
            name, next_name = self.names[after - 1], self.names[after]
            digits = r"(-?[0-9]+)" if self.numbers[after - 1] < 0 else r"([0-9]+)"
            parts, next_parts = re.split(digits, name), re.split(digits, next_name)
            unlike = [k for k, part in enumerate(parts) if part != next_parts[k]]
            place = min(unlike, key=lambda k: abs(int(parts[k]) - number))  # a time may differ too
            parts[place] = str(number).zfill(len(parts[place]))
            names[number] = "".join(parts)
        order = tuple(sorted(names))
        return replace(self, numbers=order, names=tuple(names[number] for number in order))

    def to_json(self) -> str:
        """ASCII text, of a length that does not grow with a regularly numbered film."""
        record = {field.name: getattr(self, field.name) for field in fields(self)}
        record["numbers"] = _pack_runs(self.numbers)
        record["names"] = _pack_names(self.names, self.numbers)
        stated = vars(self.presentation).items() - vars(Presentation()).items()
        record["presentation"] = dict(sorted(stated))
        if self.video:
            runs = {key: _pack_runs(getattr(self.video, key)) for key in _ONE_FOR_EACH_FRAME}
            record["video"] = vars(self.video) | runs
        # Escaping to ASCII also carries the lone surrogates that stand for non-UTF-8 bytes.
        return json.dumps({"version": JSON_VERSION, **record}, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Film":
        record = json.loads(text)
        if (version := record.pop("version")) > JSON_VERSION:
            raise InputError("the film was described by a newer film-restore; please upgrade")
        if version == 1:
            _upgrade(record)
        shown = {key: _tuples(value) for key, value in record["presentation"].items()}
        record["presentation"] = Presentation(**shown)
        record["chroma_cell"] = tuple(record["chroma_cell"])
        record["numbers"] = _unpack_runs(record["numbers"])
        record["names"] = _unpack_names(record["names"], record["numbers"])
        if record["video"]:
            tags = {key: _tuples(value) for key, value in record["video"].items()}
            tags |= {key: _unpack_runs(tags.get(key, ())) for key in _ONE_FOR_EACH_FRAME}
            record["video"] = VideoTags(**tags)
        return cls(**record)


def _upgrade(record: dict[str, Any]) -> None:
    """Version 1 knew how to show video only. Its reels go on exporting the pixels that they did."""
    record["presentation"], record["as_stored"] = {}, True
    if tags := record["video"]:
        metadata = {
            key.lower(): text for key, text in tags["file_metadata"] + tags["stream_metadata"]
        }
        record["presentation"] = {
            **{key: tags.pop(key) for key in ("aspect", "primaries", "transfer")},
            "orientation": matrix_orientation(tags["display_matrix"]) or 1,
            "rate": tags["rate"],
            "timecode": metadata.get("timecode", ""),
        }


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _pack_runs(values: Sequence[int]) -> list[list[int]]:
    """[step, repeats] pairs whose running sum, from zero, gives the values."""
    runs: list[list[int]] = []
    for before, value in pairwise((0, *values)):
        if runs and runs[-1][0] == value - before:
            runs[-1][1] += 1
        else:
            runs.append([value - before, 1])
    return runs


def _unpack_runs(runs: Sequence[Sequence[int]]) -> tuple[int, ...]:
    return tuple(accumulate(step for step, repeats in runs for _ in range(repeats)))


def _pack_names(names: Sequence[str], numbers: Sequence[int]) -> dict[str, Any] | list[str]:
    """A template if one gives every name, or else the names."""
    if not names:
        return []
    head, found, suffix = names[0].rpartition(str(numbers[0]))
    prefix = head.rstrip("0")
    template = {"prefix": prefix, "digits": len(head + found) - len(prefix), "suffix": suffix}
    return template if _unpack_names(template, numbers) == tuple(names) else list(names)


def _unpack_names(packed: dict[str, Any] | list[str], numbers: Sequence[int]) -> tuple[str, ...]:
    if isinstance(packed, list):
        return tuple(packed)
    prefix, digits, suffix = packed["prefix"], packed["digits"], packed["suffix"]
    return tuple(prefix + str(number).zfill(digits) + suffix for number in numbers)
