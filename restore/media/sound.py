"""Copy a source's audio tracks into a new video, packet for packet."""

from fractions import Fraction
from pathlib import Path

from av.container import InputContainer, OutputContainer

from restore.errors import InputError
from restore.media.video_in import packets


class SoundCopier:
    def __init__(
        self,
        path: Path,
        source: InputContainer,
        output: OutputContainer,
        *,
        origin: Fraction,
        excerpt: bool,
    ) -> None:
        """`origin` is the second of the source that becomes zero. An excerpt has nothing before."""
        self._output, self._origin, self._excerpt = output, origin, excerpt
        self._tracks = {}
        for track in source.streams.audio:
            try:
                copy = output.add_stream_from_template(track)
            except ValueError as error:
                raise InputError(f"{path}: its sound cannot be copied: {error}") from error
            copy.metadata.update(track.metadata)
            copy.disposition = track.disposition
            self._tracks[track.index] = copy
        self._packets = packets(path, list(source.streams.audio))
        self._next = next(self._packets, None)

    def copy_until(self, until: Fraction | None) -> None:
        """Copy what begins before this second of the source; with None, all that is left."""
        while (packet := self._next) is not None:
            time = (packet.pts or 0) * packet.time_base
            if until is not None and time >= until:
                return
            if time >= self._origin or not self._excerpt:
                shift = round(self._origin / packet.time_base)
                if packet.pts is not None and packet.dts is not None:
                    packet.pts, packet.dts = packet.pts - shift, packet.dts - shift
                packet.stream = self._tracks[packet.stream.index]
                self._output.mux(packet)
            self._next = next(self._packets, None)
