"""A source's sound as samples on the picture's clock, and encoded again for a new video."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import chain
from math import floor
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.container import OutputContainer

from restore.media.timing import LEAP
from restore.media.video.decoding import packets

JITTER = Fraction(8, 1000)  # seconds by which a timestamp may miss; a lost packet is longer
RESET = Fraction(50, 1000)  # seconds; a clock that goes back further has started afresh
SILENCE = 1024  # samples that are made at a time

# By the decoder's samples: those that are encoded, and the PCM that holds them.
_PCM = {
    "u8": ("s16", "pcm_s16le"),
    "s16": ("s16", "pcm_s16le"),
    "s32": ("s32", "pcm_s32le"),
    "flt": ("flt", "pcm_f32le"),
    "dbl": ("dbl", "pcm_f64le"),
}
_AT_MOST_24_BITS = ("pcm_s24", "pcm_u24", "pcm_dvd", "pcm_bluray", "s302m", "truehd", "mlp", "dca")
_AAC_BITS = 128_000  # a second, for each channel


class Course(NamedTuple):
    """How a track's timestamps run."""

    start: Fraction | None  # seconds; None if nothing can be decoded
    has_gaps: bool
    has_jumps: bool


def follow(path: Path, track: av.AudioStream, joins: Sequence[Fraction]) -> Course:
    first, has_gaps, has_jumps = None, False, bool(joins)
    for start, due, _ in _placed(path, track, joins) if track.codec_context else ():
        if due is None:
            first = start
        else:
            has_gaps, has_jumps = has_gaps or start > due, has_jumps or start < due
    return Course(first, has_gaps, has_jumps)


def encoders(track: av.AudioStream, container: str) -> list[str]:
    """Those to try for a track that cannot be copied, best first. All but AAC are lossless."""
    _, pcm = _PCM[_sample_format(track)]
    if pcm == "pcm_s32le" and track.codec_context.name.startswith(_AT_MOST_24_BITS):
        pcm = "pcm_s24le"
    if container != "mp4":
        return [pcm, "aac"]
    if pcm in ("pcm_s16le", "pcm_s24le"):
        return ["flac", pcm, "aac"]  # few players take PCM in MP4
    return [pcm, "aac"] if track.codec_context.codec.lossless else ["aac", pcm]


class EncodedTrack:
    """Unbroken sound: gaps are filled with silence, and overlaps are cut."""

    def __init__(
        self,
        path: Path,
        track: av.AudioStream,
        output: OutputContainer,
        encoder: str,
        *,
        origin: Fraction,
        joins: Sequence[Fraction],
    ) -> None:
        """`origin` is the second of the source that becomes zero."""
        self._output, self._origin, self._written = output, origin, 0
        self._format, self._rate = _sample_format(track), track.sample_rate
        self._layout = track.layout.name
        if all(channel.name == "NONE" for channel in track.layout.channels):
            with suppress(ValueError):  # MP4 must name the channels; these are the usual ones
                self._layout = av.AudioLayout(f"{track.channels}c").name
        stream = output.add_stream(encoder, self._rate, layout=self._layout)
        assert isinstance(stream, av.AudioStream)
        if encoder == "flac":
            stream.format = self._format
        elif encoder == "aac":
            stream.bit_rate = _AAC_BITS * track.channels
        self.stream = stream
        self._blocks = self._unbroken(_placed(path, track, joins), track.channels)

    def write_until(self, until: Fraction) -> None:
        """Write what begins before this second of the source."""
        while self._origin + Fraction(self._written, self._rate) < until:
            if (block := next(self._blocks, None)) is None:
                return
            frame = av.AudioFrame.from_ndarray(block.reshape(1, -1), self._format, self._layout)
            frame.sample_rate, frame.time_base = self._rate, Fraction(1, self._rate)
            frame.pts = self._written
            self._output.mux(self.stream.encode(frame))
            self._written += len(block)

    def finish(self) -> None:
        self._output.mux(self.stream.encode(None))

    def _unbroken(
        self, placed: Iterator[tuple[Fraction, Fraction | None, av.AudioFrame]], channels: int
    ) -> Iterator[np.ndarray]:
        """Blocks of (samples, channels)."""
        resamplers: dict[tuple[str, str, int], av.AudioResampler] = {}
        position = excess = 0  # samples given, and samples yet to be cut
        for start, due, frame in placed:
            if start != due:
                excess = position - floor((start - self._origin) * self._rate + Fraction(1, 2))
            form = frame.format.name, frame.layout.name, frame.sample_rate
            if form not in resamplers:  # a broadcast or a DVD can change its channels midway
                resamplers[form] = av.AudioResampler(self._format, self._layout, self._rate)
            frame.pts = None
            if due is None and excess < 0 and self._output.format.name != "avi":
                self._written = position = -excess  # the others can say that a track starts late
                excess = 0
            for part in resamplers[form].resample(frame):
                samples = part.to_ndarray().reshape(-1, channels)
                while excess < 0:
                    count = min(-excess, SILENCE)
                    position, excess = position + count, excess + count
                    yield np.zeros((count, channels), samples.dtype)
                kept, excess = samples[excess:], max(excess - len(samples), 0)
                position += len(kept)
                if len(kept):
                    yield kept


def _sample_format(track: av.AudioStream) -> str:
    name = track.format.packed.name if track.format else "s16"
    return _PCM.get(name, _PCM["dbl"])[0]


def _placed(
    path: Path, track: av.AudioStream, joins: Sequence[Fraction]
) -> Iterator[tuple[Fraction, Fraction | None, av.AudioFrame]]:
    """Each decoded frame, after the second at which it starts and that at which the last ended."""
    shifts, due, jitter = [Fraction(0), *joins], None, JITTER
    for frame in _decoded(path, track):
        start = due or Fraction(0)
        if frame.pts is not None and track.time_base:
            stamp = frame.pts * track.time_base
            start = stamp + shifts[0]
            if due is not None and abs(start - due) <= jitter:
                start = due
            elif due is not None and not -RESET < start - due <= LEAP:
                # The picture's clock jumped too: take the join that leaves the sound least broken.
                misses = [abs(stamp + shift - due) for shift in shifts]
                del shifts[: misses.index(min(misses))]
                start = stamp + shifts[0]
        yield start, due, frame
        length = Fraction(frame.samples, frame.sample_rate)
        due = start + length
        if track.codec_context.name == "pcm_dvd":  # its stamp can belong to any sample of a packet
            jitter = max(jitter, length)


def _decoded(path: Path, track: av.AudioStream) -> Iterator[av.AudioFrame]:
    for packet in chain(packets(path, track), [None]):
        try:
            frames = track.decode(packet)
        except av.FFmpegError:
            continue  # a damaged packet leaves a gap, as it does in a player
        yield from (frame for frame in frames if frame.sample_rate)
