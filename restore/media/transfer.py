"""What a source's header says of the curve that its samples follow."""

from restore.media.film import Film

DPX_TRANSFER = 801  # the byte's place in the header
DPX_LOG = (1, 3)  # printing density, and logarithmic
DPX_VIDEO = (2, 4, 5, 6, 7, 8, 9, 10)  # 2 is "linear", which most writers put for any other curve
VIDEO_LOG, VIDEO_UNKNOWN = (9, 10), (0, 2, 3)  # code points of ITU-T H.273
VIDEO_LINEAR = 8


def stated_encoding(film: Film, wrapper: bytes) -> str:
    """Video, linear or log; cineon for DPX that is most likely log; or nothing.

    `wrapper` is that of any sound frame.
    """
    if film.video:
        transfer = film.presentation.transfer
        if transfer in VIDEO_UNKNOWN:
            return ""
        return "log" if transfer in VIDEO_LOG else "linear" if transfer == VIDEO_LINEAR else "video"
    if not (wrapper and film.names and film.names[0].lower().endswith((".dpx", ".cin"))):
        return ""
    from restore.media.stills import dpx

    transfer = dpx.header_of(wrapper)[DPX_TRANSFER]
    if transfer in DPX_LOG:
        return "log"
    return "cineon" if film.bits == 10 and transfer not in DPX_VIDEO else ""
