"""Find the film frames in NTSC video with 3:2 pulldown.

Pulldown shows film frames for two and three fields in turn. A cut made on the video breaks that
cadence, and can leave a frame with one field. FFmpeg's `decimate` drops one frame in every five
whatever the cuts did, so here all the fields are grouped at once, by dynamic programming.
"""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from restore.errors import InputError
from restore.media.film import Film
from restore.media.timecode import timecode_at_rate
from restore.media.timing import Clock
from restore.media.video.interlace import TOOTH, roughness
from restore.media.video.reading import read_video

FILM_RATE, VIDEO_RATE = Fraction(24000, 1001), Fraction(30000, 1001)
FIELD = 1 / (2 * VIDEO_RATE)  # seconds
TICK = Fraction(1, 48000)  # seconds; half a film frame is a whole number of these
ACROSS = 4  # pixels of a line that are averaged, to quieten noise
FLOOR = 1e-7  # a mean square that is as good as zero, with the full scale as 1
# Costs are logarithms of ratios of mean squares.
MOST_COST = 4.0  # of one field that does not fit
BREAK, BREAK_AT_A_CUT = 5.0, 0.5  # of a break in cadence
MOVING = 0.01  # the share of a field that must change before the lack of a repeat counts
MOST_DRIFT = 0.75  # film frames by which the picture may lead or lag its sound


class _Fields(NamedTuple):
    """Every field in the order shown. Each array has a value for each."""

    frame: np.ndarray  # the index of its video frame
    parity: np.ndarray  # 0 for the top field
    rough: np.ndarray  # of its weave with the field before
    change: np.ndarray  # the mean square difference from the field two before
    moved: np.ndarray  # the share of it that differs plainly from that one


def inverse_telecine(film: Film) -> Film:
    """The same video, described as its film frames."""
    clock = Clock.of(film)
    edges = np.array(clock.edges) * float(clock.tick / FIELD)
    lengths = np.diff(edges)
    if _is_soft(lengths, clock.rate):
        return _film_frames(film, np.arange(len(film)) + _drops(lengths), Fraction(0), (), ())
    counts = np.where(np.abs(lengths - 3) < 0.5, 3, 2)
    if np.mean(np.abs(lengths - counts) < 0.25) < 0.75 or min(film.shape[:2]) < 2 * ACROSS:
        raise InputError(
            f"{film.path}: is not NTSC video at 29.97 frames a second, so it has no 3:2 pulldown "
            "for --inverse-telecine to undo"
        )
    measures = _measure(film)
    orders = [_in_order(measures, counts, first) for first in (0, 1)]
    (_, groups), fields = min(
        ((_group(each, counts), each) for each in orders), key=lambda r: r[0][0]
    )
    groups = [group for group in groups if len(group) > 1]  # half a picture cannot be restored
    _refuse_video(film, fields, groups)
    times = (
        edges[fields.frame]
        + np.arange(len(fields.frame))
        - np.searchsorted(fields.frame, fields.frame)
    )
    middles = np.array([times[group.start] + len(group) / 2 for group in groups])
    tops, bottoms = zip(*(_pair(fields, group) for group in groups), strict=True)
    delay = round(times[groups[0].start]) * FIELD
    return _film_frames(film, (middles - middles[0]) / 2.5, delay, tops, bottoms)


def _is_soft(lengths: np.ndarray, rate: Fraction) -> bool:
    """Whether the file holds whole film frames, and leaves it to the player to repeat fields."""
    usual = np.where(lengths > 4, 2.5, lengths)
    stretch = min(len(usual), 8)
    slowest = sliding_window_view(usual, stretch).sum(1).min()
    even = abs(usual.sum() - 2.5 * len(usual)) <= 1 + 0.01 * usual.sum()
    return bool(even and slowest > 2.25 * stretch and rate not in (25, 50))


def _drops(lengths: np.ndarray) -> np.ndarray:
    """For each frame of soft pulldown, by how many frames its time exceeds its index."""
    return np.cumsum([0, *(lengths[:-1] / 2.5 - 1)])


def _measure(film: Film) -> np.ndarray:
    """(frames, 4, parity): the roughness of a frame, and then three comparisons with the last."""
    measures = np.zeros((len(film), 4, 2))
    channel, before = int(film.colour == "rgb"), None
    for n, frame in enumerate(read_video(film, range(len(film)))):
        lines = frame.pixels[:, : film.width // ACROSS * ACROSS, channel].astype(np.float32)
        luma = np.add.reduce([lines[:, k::ACROSS] for k in range(ACROSS)]) / (ACROSS * 2**film.bits)
        measures[n, 0] = roughness(luma, luma).mean()
        if before is not None:
            measures[n, 1] = roughness(luma, before).mean(), roughness(before, luma).mean()
            for parity in (0, 1):
                change = luma[parity::2] - before[parity::2]
                measures[n, 2:, parity] = np.square(change).mean(), (np.abs(change) > TOOTH).mean()
        before = luma
    measures[0, 1:] = measures[:, 1:].max(0)  # as if the film began with a cut
    return measures


def _in_order(measures: np.ndarray, counts: np.ndarray, first: int) -> _Fields:
    """The fields, if the first has this parity. The tags of a capture are not to be trusted."""
    frame = np.repeat(np.arange(len(counts)), counts)
    parity, place = (np.arange(len(frame)) + first) % 2, np.arange(len(frame))
    place -= np.searchsorted(frame, frame)
    rough = measures[frame, (place == 0).astype(int), parity]
    change, moved = measures[frame, 2:, parity].T * (place < 2)
    return _Fields(frame, parity, rough, change, moved)


def _group(fields: _Fields, counts: np.ndarray) -> tuple[float, list[range]]:
    """The cheapest division of the fields into film frames, and its cost."""
    rough, change = np.log(fields.rough + FLOOR), np.log(fields.change + FLOOR)
    # A field weaves more smoothly with its partner than with its other neighbour, and a repeated
    # field changes least of the five around it.
    joining = np.minimum(rough - _around(rough, 1).min(1), MOST_COST)
    repeating = np.minimum(change - _around(change, 2).min(1), MOST_COST)
    flagged = counts[fields.frame] == 3  # the file says that these fields are one picture
    inner = np.diff(fields.frame, prepend=-1) == 0
    joining[flagged | np.roll(flagged, 1) & ~inner] = MOST_COST
    joining[flagged & inner] = 0
    stands_out = rough - np.delete(_around(rough, 2), 2, 1).max(1)
    breaking = np.clip(BREAK * (1 - stands_out), BREAK_AT_A_CUT, BREAK)
    return _cheapest(joining.tolist(), repeating.tolist(), [*breaking.tolist(), 0.0])


def _cheapest(
    joining: list[float], repeating: list[float], breaking: list[float]
) -> tuple[float, list[range]]:
    """Costs are by field: of joining the one before, of being a third, and of a break before it."""
    # A state is the length of the film frame that is due, or `free` after a break. A frame may be
    # shorter than is due only beside a break.
    count, free = len(joining), 0
    costs = [{free: 0.0, 2: np.inf, 3: np.inf}, *({} for _ in range(count))]
    origins: list[dict[int, tuple[int, int]]] = [{} for _ in costs]

    def reach(end: int, state: int, cost: float, origin: tuple[int, int]) -> None:
        if cost < costs[end].get(state, np.inf):
            costs[end][state], origins[end][state] = cost, origin

    for start in range(count):
        own = 0.0
        for end in range(start + 1, min(start + 3, count) + 1):
            length = end - start
            own += (0, joining[end - 1], joining[end - 1] + repeating[end - 1])[length - 1]
            for state, cost in costs[start].items():
                for due in (state,) if state != free else (2, 3):
                    if length == due or (length < due and state == free):
                        reach(end, 5 - due, cost + own, (start, state))
                    if length <= due:
                        reach(end, free, cost + own + breaking[end], (start, state))
    groups, end, state = [], count, free
    while end:
        start, state = origins[end][state]
        groups.append(range(start, end))
        end = start
    return costs[count][free], groups[::-1]


def _around(values: np.ndarray, reach: int) -> np.ndarray:
    """For each value, the row of its neighbours with itself in the middle."""
    return sliding_window_view(np.pad(values, reach, "reflect"), 2 * reach + 1)


def _refuse_video(film: Film, fields: _Fields, groups: list[range]) -> None:
    """Where the picture moves, most third fields must really repeat the first."""
    thirds = np.array([group[2] for group in groups if len(group) == 3], int)
    beside = _around(fields.change, 1)[thirds][:, ::2].min(1)
    moving = _around(fields.moved, 1)[thirds][:, ::2].min(1) > MOVING
    repeated = fields.change[thirds] <= beside / 2
    too_many = len(groups) > 0.44 * len(fields.frame) + 1  # pulldown has 0.4 frames to a field
    too_few = repeated.sum() < len(thirds) / 10  # which tells where the motion is slight
    if not groups or too_many or too_few or (moving & ~repeated).sum() > (moving & repeated).sum():
        raise InputError(
            f"{film.path}: has no 3:2 pulldown for --inverse-telecine to undo: no field is "
            "repeated. If it is true interlace, deinterlace it first; if it is progressive, "
            "leave the option out"
        )


def _pair(fields: _Fields, group: range) -> tuple[int, int]:
    """The video frames with its top and bottom field: one for both, if compression kept them so."""
    pair = min(pairwise(group), key=lambda pair: fields.frame[pair[1]] - fields.frame[pair[0]])
    top, bottom = sorted(pair, key=lambda field: fields.parity[field])
    return int(fields.frame[top]), int(fields.frame[bottom])


def _film_frames(
    film: Film, times: np.ndarray, delay: Fraction, tops: tuple[int, ...], bottoms: tuple[int, ...]
) -> Film:
    """`times` are in film frames from the first, which comes `delay` seconds into the video."""
    assert film.video
    start = film.video.timestamps[0] * Fraction(film.video.time_base) + delay
    half = int(1 / (2 * FILM_RATE * TICK))
    tags = replace(
        film.video,
        rate=str(FILM_RATE),
        time_base=str(TICK),
        timestamps=tuple(round(start / TICK) + half * n for n in _in_half_frames(times)),
        last_duration=2 * half,
        field_order=1,
        sound_lead=str(Fraction(film.video.sound_lead) + delay),
        top_fields=tops or tuple(range(len(film))),
        bottom_fields=bottoms or tuple(range(len(film))),
    )
    timecode = timecode_at_rate(film.presentation.timecode, VIDEO_RATE, FILM_RATE)
    shown = replace(film.presentation, rate=tags.rate, timecode=timecode)
    return replace(film, numbers=tuple(range(1, len(times) + 1)), video=tags, presentation=shown)


def _in_half_frames(times: np.ndarray) -> list[int]:
    """A steady clock that keeps every frame, and stays with the sound through breaks in cadence.

    If breaks have put the picture ahead, a frame is held; if behind, two share one frame's time.
    """
    halves: list[int] = []
    slot = 0
    for time in times:
        if time - slot > MOST_DRIFT:
            slot = round(time)
        elif slot - time > MOST_DRIFT and halves[-2:] == [2 * slot - 4, 2 * slot - 2]:
            slot -= 1
            halves[-1] -= 1
        halves.append(2 * slot)
        slot += 1
    return halves
