"""SMPTE timecode, as text such as "01:00:00:00". A semicolon before the frames means drop-frame."""

import re
from fractions import Fraction

_TIMECODE = re.compile(r"([01]\d|2[0-3]):([0-5]\d):([0-5]\d)([:;.])(\d{2,3})")
_DROP_FRAME = 0x40  # the flag in a packed timecode
_DIGITS = 0x3F7F7F3F  # the bits that are not flags


def is_timecode(text: str) -> bool:
    return bool(_TIMECODE.fullmatch(text))


def advance_timecode(timecode: str, frames: int, rate: Fraction) -> str:
    """The timecode some frames later. Text that is not a timecode is returned as it is."""
    if not frames or not (match := _TIMECODE.fullmatch(timecode)):
        return timecode
    hours, minutes, seconds, frame = (int(match[group]) for group in (1, 2, 3, 5))
    base = max(round(rate), 1)
    # Drop-frame code skips this many labels at the start of nine minutes in ten.
    dropped = 0 if match[4] == ":" else base // 15
    minutes += 60 * hours
    count = (60 * minutes + seconds) * base + frame - dropped * (minutes - minutes // 10) + frames
    tens, rest = divmod(count, 600 * base - 9 * dropped)
    label = count + dropped * (9 * tens + max(rest - dropped, 0) // (60 * base - dropped))
    seconds, frame = divmod(label, base)
    clock = f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{clock}{match[4]}{frame:02}"


def timecode_at_rate(timecode: str, old: Fraction, new: Fraction) -> str:
    """The same hour, minute and second, counted in other frames."""
    if old == new or not (match := _TIMECODE.fullmatch(timecode)):
        return timecode
    frame = min(int(int(match[5]) * new / old), max(round(new), 1) - 1)
    return f"{timecode[:8]}:{frame:02}"


def unpack_timecode(packed: int) -> str:
    """From the binary-coded decimal of DPX and OpenEXR. Zero is what most writers put for none."""
    digits = f"{packed & _DIGITS:08x}"
    mark = ";" if packed & _DROP_FRAME else ":"
    text = f"{digits[:2]}:{digits[2:4]}:{digits[4:6]}{mark}{digits[6:]}"
    return text if packed and is_timecode(text) else ""


def pack_timecode(timecode: str) -> int | None:
    """None unless it is a timecode whose frames fit in the six bits that they get."""
    if not (match := _TIMECODE.fullmatch(timecode)) or int(match[5]) >= 40:
        return None
    digits = f"{match[1]}{match[2]}{match[3]}{int(match[5]):02}"
    return int(digits, 16) | _DROP_FRAME * (match[4] != ":")
