"""From either method's findings on each tile to one mask of the whole frame."""

from dataclasses import replace
from functools import reduce

import numpy as np

from restore import runs as rows
from restore.detect import classic, film
from restore.detect.edits import Editor
from restore.numerics.picture import FrameWindow
from restore.numerics.regions import connect, mask_of
from restore.records import NEAR_FRAMES, Mask, Motion
from restore.settings import DetectSettings

OPPOSITE = {"dark": "bright", "bright": "dark", "both": "both"}


def find(frames: FrameWindow, motion: Motion, settings: DetectSettings) -> Mask:
    """The frame's mask, whole on every rank."""
    editor = Editor(frames)
    mask = _blotches(frames, motion, settings, editor)  # by the film or the classic method
    if not settings.scratches:
        return _edited(mask, settings, editor)
    scratches, runs, scores, dirt = _scratches(frames, motion, mask)
    mask = _edited(editor.joined(dirt, runs, scores), settings, editor)
    if not len(scratches):
        return mask
    # `remove` subtracts the scratches, and fills only the rest.
    filled = editor.cells(np.concatenate([dirt.runs, frames.own_edits.dirt]))
    return replace(mask, scratches=scratches, dirt=rows.within(filled, mask.runs))


def _edited(mask: Mask, settings: DetectSettings, editor: Editor) -> Mask:
    """With the painted masks, the protected areas and then the corrections applied."""
    edits, areas = editor.frames.own_edits, map(editor.box, settings.protect)
    mask = editor.without(editor.added(mask, edits.added), edits.protected, *areas)
    return reduce(editor.corrected, edits.corrections, mask)


def _scratches(
    frames: FrameWindow, motion: Motion, blotches: Mask
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Mask]:
    """They are subtracted from the stored samples, so that is where they are measured."""
    from restore.scratches import find_scratches

    near = frames.nearest(NEAR_FRAMES)
    frame, *others = (picture.as_stored() for picture in (near.frame, *near.others))
    stored = FrameWindow(frame, tuple(others), near.references._replace(tone=frame.tone))
    return find_scratches(stored, motion.nearest(NEAR_FRAMES), blotches)


def _blotches(
    frames: FrameWindow, motion: Motion, settings: DetectSettings, editor: Editor
) -> Mask:
    mask = mask_of(rows.no_runs(), np.empty(0, np.float32))
    if len(frames.others) < 2:  # what differs from one lone neighbour may be dirt on either
        return mask
    method = classic if settings.method == "classic" else film
    # The method sees a positive, but --polarity and the scores speak of the stored samples.
    inverted = frames.references.tone.inverted
    seen = replace(settings, polarity=OPPOSITE[settings.polarity]) if inverted else settings
    parts = frames.frame.tile.comm.allgather(method.blotch_runs(frames, motion, seen))
    runs, scores = (np.concatenate(column) for column in zip(*parts, strict=True))
    scores = -scores if inverted else scores
    if settings.polarity != "both":
        wanted = (scores > 0) == (settings.polarity == "bright")
        runs, scores = runs[wanted], scores[wanted]
    mask = editor.joined(mask, runs, scores)
    if settings.max_size:
        order, starts, boxes = connect(mask.runs)
        longest = np.maximum(boxes[:, 1] - boxes[:, 0], boxes[:, 3] - boxes[:, 2])
        small = longest <= settings.max_size / 100 * editor.frame_shape[0]
        kept = order[np.repeat(small, np.diff(starts))]
        mask = mask_of(mask.runs[kept], mask.scores[kept])
    return mask
