"""What goes into a new video beside the picture: sound, subtitles, chapters and attachments."""

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer, OutputContainer

from restore.errors import InputError
from restore.media.film import Film
from restore.media.video.decoding import opened, packets, picture_streams
from restore.media.video.sound import EncodedTrack, encoders

SUBTITLES, CHAPTERS, ATTACHMENTS = "subtitles", "chapters", "attachments"
_TRIAL_SECONDS = Fraction(1, 4)  # seconds of sound that are written to memory as a trial
_IN_STEP = Fraction(1, 1000)  # seconds
# Metadata that describes the old file's bytes, and would be false of the new.
_STALE_METADATA = (
    *("encoder", "duration", "bps", "number_of_", "_statistics_"),
    *("vendor_id", "major_brand", "minor_version", "compatible_brands"),
)


def lasting(metadata: Iterable[tuple[str, str]]) -> dict[str, str]:
    return {key: text for key, text in metadata if not key.lower().startswith(_STALE_METADATA)}


def extras_of(source: InputContainer) -> tuple[str, ...]:
    found = {
        SUBTITLES: source.streams.subtitles,
        CHAPTERS: source.chapters(),
        ATTACHMENTS: source.streams.attachments,
        "other picture streams": picture_streams(source)[1:],
    }
    return tuple(name for name, present in found.items() if present)


class CopiedTrack:
    """A track's packets as they are, at their own times."""

    def __init__(
        self,
        path: Path,
        track: av.stream.Stream,
        output: OutputContainer,
        *,
        origin: Fraction,
        excerpt: bool,
    ) -> None:
        """`origin` is the second of the source that becomes zero. An excerpt has nothing before."""
        self._output, self._origin = output, origin
        self._cuts_start = excerpt or track.type != "audio"
        self.stream = output.add_stream_from_template(track)
        self._packets = packets(path, track)
        self._next = next(self._packets, None)
        self._last: int | None = None  # the tick of the packet before

    def write_until(self, until: Fraction) -> None:
        """Write what begins before this second of the source."""
        while (packet := self._next) is not None:
            tick = packet.pts if packet.pts is not None else self._last or 0
            if self._last is not None:  # muxers refuse a clock that goes back, however little
                tick = max(tick, self._last + 1)
            if (time := tick * packet.time_base) >= until:
                return
            if time >= self._origin or not self._cuts_start:
                packet.pts = packet.dts = tick - round(self._origin / packet.time_base)
                packet.stream = self.stream
                self._output.mux(packet)
            self._next, self._last = next(self._packets, None), tick

    def finish(self) -> None:
        """Nothing is held back."""


Track = CopiedTrack | EncodedTrack


class SideTracks:
    """How each part of the source will be carried, found by trial in memory before any work."""

    def __init__(self, film: Film, container: str, *, audio: bool, retimed: bool) -> None:
        """`container` is FFmpeg's name for the output's. A `retimed` picture has a new rate."""
        self._path, self._container, self._tags = Path(film.path), container, film.video
        self._sound: list[tuple[bool, str]] = []  # whether it can be copied, and else its encoder
        self._subtitles: list[int] = []
        self._carried: set[str] = set()
        self.lost: list[str] = []
        self.lossy = False
        if not (tags := self._tags) or film.masks:
            return
        self._joins = [Fraction(shift) for shift in tags.joins]
        self._start = tags.timestamps[0] * Fraction(tags.time_base)
        if audio and tags.audio_tracks:
            if not self._path.exists():
                raise InputError(
                    f"{self._path}: is missing, and the sound has to be copied from it; "
                    "--no-audio leaves the sound out"
                )
            self._sound = [self._plan_sound(n) for n in range(tags.audio_tracks)]
        if tags.extras and self._path.exists() and not (retimed or tags.joins):
            self._plan_extras()
        self.lost = [name for name in tags.extras if name not in self._carried]

    @property
    def has_sound(self) -> bool:
        return bool(self._sound)

    @contextmanager
    def added(
        self, output: OutputContainer, origin: Fraction, excerpt: bool
    ) -> Iterator[list[Track]]:
        """Add the tracks to a container. Each reads the source at its own pace."""
        with ExitStack() as stack:
            tracks = []
            for n, (copies, encoder) in enumerate(self._sound):
                # AVI has no timestamps for sound, which simply starts with the picture.
                copies = copies and not (excerpt and self._container == "avi")
                source = stack.enter_context(opened(self._path)).streams.audio[n]
                tracks.append(
                    self._track(source, output, "" if copies else encoder, origin, excerpt)
                )
            for n in self._subtitles:
                subtitles = stack.enter_context(opened(self._path)).streams.subtitles[n]
                tracks.append(self._track(subtitles, output, "", origin, excerpt))
            if ATTACHMENTS in self._carried:
                for attachment in stack.enter_context(opened(self._path)).streams.attachments:
                    output.add_stream_from_template(attachment)
            yield tracks

    def add_chapters(self, output: OutputContainer, origin: Fraction, end: Fraction) -> None:
        """Those between these seconds of the source. Muxers take them up to the last moment."""
        if CHAPTERS not in self._carried:
            return
        with opened(self._path) as source:
            chapters = source.chapters()
        for chapter in chapters:
            first, last = (round(time / (chapter["time_base"] or 1)) for time in (origin, end))
            chapter["start"] = max(chapter["start"], first) - first
            chapter["end"] = min(chapter["end"], last) - first
        output.set_chapters([each for each in chapters if each["start"] < each["end"]])

    def _plan_sound(self, n: int) -> tuple[bool, str]:
        assert self._tags
        with opened(self._path) as source:
            if len(source.streams.audio) != self._tags.audio_tracks:
                raise InputError(f"{self._path}: its audio tracks have changed since it was read")
            track = source.streams.audio[n]
            known = track.codec_context is not None and track.sample_rate and track.channels
            candidates = encoders(track, self._container) if known else []
            copies = self._keeps_time(source, n)

        def works(encoder: str) -> bool:
            return self._works(lambda source: source.streams.audio[n], encoder)

        if (copies := copies and works("")) and self._container != "avi":
            return True, ""
        if not (encoder := next(filter(works, candidates), "")):
            raise InputError(
                f"{self._path}: its audio track {n + 1} can be neither copied to the output nor "
                "converted for it; choose .mkv, or leave the sound out with --no-audio"
            )
        self.lossy |= encoder == "aac" and not copies
        return copies, encoder

    def _keeps_time(self, source: InputContainer, n: int) -> bool:
        """Whether a copy of this audio track would stay in step with the picture."""
        assert self._tags
        if n in self._tags.sound_with_jumps:
            return False
        if n in self._tags.sound_with_gaps:
            return (
                self._container == "matroska"
                or self._container in source.format.name.split(",")[:2]
            )
        if self._container != "avi":
            return True
        first = next(packets(self._path, source.streams.audio[n]), None)
        return not first or abs((first.pts or 0) * first.time_base - self._start) <= _IN_STEP

    def _plan_extras(self) -> None:
        if self._container == "avi":
            return
        self._carried = {CHAPTERS, ATTACHMENTS} if self._container == "matroska" else {CHAPTERS}
        with opened(self._path) as source:
            count = len(source.streams.subtitles)
            if not all(
                {"filename", "mimetype"} <= {*a.metadata} for a in source.streams.attachments
            ):
                self._carried.discard(ATTACHMENTS)
        for n in range(count):
            if self._works(lambda source, n=n: source.streams.subtitles[n], ""):  # type: ignore[misc]
                self._subtitles.append(n)
        if len(self._subtitles) == count:
            self._carried.add(SUBTITLES)

    def _works(self, choose: Callable[[InputContainer], av.stream.Stream], encoder: str) -> bool:
        """Write a file with the start of one track. Some muxers refuse only as they finish."""
        try:
            with opened(self._path) as source, av.open(io.BytesIO(), "w", self._container) as trial:
                stream = choose(source)
                start = (stream.start_time or 0) * (stream.time_base or Fraction(0))
                track = self._track(stream, trial, encoder, start, excerpt=False)
                trial.start_encoding()
                track.write_until(start + _TRIAL_SECONDS)
                track.finish()
        except InputError:
            raise
        except (av.FFmpegError, ValueError):
            return False
        return True

    def _track(
        self,
        source: av.stream.Stream,
        output: OutputContainer,
        encoder: str,
        origin: Fraction,
        excerpt: bool,
    ) -> Track:
        track: Track
        if encoder:
            assert isinstance(source, av.AudioStream)
            track = EncodedTrack(
                self._path, source, output, encoder, origin=origin, joins=self._joins
            )
        else:
            track = CopiedTrack(self._path, source, output, origin=origin, excerpt=excerpt)
        track.stream.metadata.update(lasting(source.metadata.items()))
        track.stream.disposition = source.disposition
        return track
