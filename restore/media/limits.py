"""The largest source that is taken. A header that claims more is taken to be damaged."""

MAX_PIXELS = 2**29  # twice a square 16K frame
MAX_FRAMES = 10_000_000  # 115 hours at 24 frames a second


def check_size(width: int, height: int) -> None:
    """For readers to call before they allocate."""
    if not 0 < width * height <= MAX_PIXELS:
        raise ValueError(
            f"its header claims {width}x{height} pixels; the range is 1 to {MAX_PIXELS:,}"
        )


def check_count(frames: int) -> None:
    if not 0 < frames <= MAX_FRAMES:
        raise ValueError(f"it has {frames:,} frames; the range is 1 to {MAX_FRAMES:,}")
