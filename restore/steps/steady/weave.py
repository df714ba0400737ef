"""Gate weave: measure how each frame lies on the one before, and move it onto the intended path."""

from collections.abc import Sequence

import numpy as np

from restore.levels import cell_means
from restore.numerics.camera import layers
from restore.numerics.picture import FrameWindow, encoded, perceived
from restore.records import Tone
from restore.steps import pairs
from restore.steps.smoothing import intended, summed
from restore.steps.steady import REACH, WeaveRecord, tracking
from restore.steps.steady.resample import moved

MOST_WEAVE = 0.005  # of the frame's height, as a standard deviation; rougher motion is the camera's
SMALLEST = 480  # rows; a smaller frame is allowed as much weave as that
UNSEEN = 0.04  # pixels; a smaller move is not worth resampling for
# The cosine between two frames' votes at which a motion is not believed, and fully. A rigid
# background gives 0.8 or more, a close subject before a blank wall 0.5 or less.
CONSISTENCY = 0.45, 0.7
MEMORY = 8.0  # frames over which that is averaged


def measure(frames: FrameWindow) -> WeaveRecord:
    """How the picture as a whole has moved since the frame before."""
    level = frames.frame.working.level
    borders = pairs.borders(frames.frame) << level
    for back, other, flow in pairs.earlier(frames):
        motions, votes = layers(tracking.track(frames.frame, other, flow))
        if len(motions):
            motions = motions[:, :3] * (2**level, 2**level, 1)
            return WeaveRecord(back, motions, np.rint(255 * votes).astype(np.uint8), borders)
    return WeaveRecord(0, np.zeros((1, 3)), np.zeros((1, 1), np.uint8), borders)


def apply(
    pixels: np.ndarray, tone: Tone, records: Sequence[WeaveRecord], times: Sequence[int], place: int
) -> np.ndarray:
    """The frame without its weave. A matte stays where it is, and so does alpha."""
    right, down, roll = gate_weave(records, times, place, pixels.shape[:2])
    if max(abs(right), abs(down), abs(roll) * max(pixels.shape) / 2) < UNSEEN:
        return pixels
    matte = pairs.matte([each.borders for each in records], soft=True)
    inside = *pairs.within(matte, pixels.shape), slice(tone.colours)
    steadied = moved(perceived(pixels[inside]), right, down, roll, tone.full)
    if pixels.dtype.kind == "f":
        steadied = encoded(steadied, pixels.dtype, tone.full)
    if steadied.shape != pixels.shape:
        part, steadied = steadied, pixels.copy()
        steadied[inside] = part
    if tone.colour == "yuv" and tone.chroma_cell != (1, 1):
        steadied[..., 1:3] = np.rint(cell_means(steadied[..., 1:3], tone.chroma_cell))
    return steadied


def gate_weave(
    records: Sequence[WeaveRecord], times: Sequence[int], place: int, shape: Sequence[int]
) -> np.ndarray:
    """How far a frame lies off the intended path: right, down and clockwise."""
    records, when, here = pairs.linked(records, times, place)
    if len(records) < 3:
        return np.zeros(3)
    pixel = np.array([1, 1, 2 / max(shape)])
    motions, voters = _background(records[1:])
    paths = summed(np.vstack([np.zeros(3), motions]), [each.back for each in records]) / pixel
    limits = UNSEEN / 4, MOST_WEAVE * max(shape[0], SMALLEST)
    meant = [intended(path, when, here, REACH, limits)[here] for path in paths.T]
    return (paths[here] - meant) * pixel * _confidence(voters, when[2:] - when[here])


def _background(records: Sequence[WeaveRecord]) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's motion and votes in the patches that are the majority for most of the shot."""
    most = max(len(each.votes) for each in records)
    votes = np.zeros((len(records), most, records[0].votes.shape[1]))
    for own, each in zip(votes, records, strict=True):
        own[: len(each.votes)] = each.votes
    frames, chosen = np.arange(len(records)), np.zeros(len(records), int)
    for _ in range(3):
        chosen = np.einsum("nlp,p->nl", votes, votes[frames, chosen].sum(0)).argmax(1)
    motions = [each.motions[n] for each, n in zip(records, chosen, strict=True)]
    return np.array(motions), votes[frames, chosen]


def _confidence(votes: np.ndarray, ages: np.ndarray) -> float:
    """From 1 down to 0 where the majority moves from part to part, which would look like weave."""
    votes = votes / np.linalg.norm(votes, axis=1, keepdims=True)
    likeness = np.average(np.sum(votes[1:] * votes[:-1], axis=1), weights=1 / (MEMORY**2 + ages**2))
    return float(np.interp(likeness, CONSISTENCY, (0, 1)))
