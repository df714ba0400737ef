"""Frame sequences and video, in and out. A format's library is imported when it is first used."""

from restore.media.colour import to_display
from restore.media.film import Film, Frame
from restore.media.flo import read_flo, write_flo
from restore.media.output import Output, plan_output
from restore.media.source import fingerprint, open_source, read_frames

__all__ = [
    "Film",
    "Frame",
    "Output",
    "fingerprint",
    "open_source",
    "plan_output",
    "read_flo",
    "read_frames",
    "to_display",
    "write_flo",
]
