"""From either method's findings on each tile to one mask of the whole frame."""

from dataclasses import replace

import numpy as np

from restore import runs as rows
from restore.detect import classic, film
from restore.detect.edits import Editor
from restore.numerics.picture import Scene
from restore.numerics.regions import connect, mask_of
from restore.records import NEAR_FRAMES, Edits, Mask, Motion
from restore.settings import DetectSettings

OPPOSITE = {"dark": "bright", "bright": "dark", "both": "both"}


def find(scene: Scene, motion: Motion, settings: DetectSettings) -> Mask:
    """The frame's mask, whole on every rank."""
    editor, edits = Editor(scene), scene.edits[0] if scene.edits else Edits()
    mask, scratches = _blotches(scene, motion, settings, editor), None
    if settings.scratches:
        from restore.scratches import find_scratches

        near = _as_stored(scene.nearest(NEAR_FRAMES)), motion.nearest(NEAR_FRAMES)
        scratches, runs, scores, mask = find_scratches(*near, mask)
        dirt, mask = mask.runs, editor.joined(mask, runs, scores)
    shielded = [editor.box(area) for area in settings.protect]
    mask = editor.without(editor.added(mask, edits.added), edits.protected, *shielded)
    for correction in edits.corrections:
        mask = editor.corrected(mask, correction)
    if scratches is None or not len(scratches):
        return mask
    dirt = editor.cells(np.concatenate([dirt, edits.dirt]))
    return replace(mask, scratches=scratches, dirt=rows.within(dirt, mask.runs))


def _as_stored(scene: Scene) -> Scene:
    """Scratches are lifted off the stored samples, so that is where they are measured."""
    frame, *others = (picture.as_stored() for picture in (scene.frame, *scene.others))
    return Scene(frame, tuple(others), scene.cast._replace(tone=frame.tone), scene.edits)


def _blotches(scene: Scene, motion: Motion, settings: DetectSettings, editor: Editor) -> Mask:
    mask = mask_of(rows.no_runs(), np.empty(0, np.float32))
    if len(scene.others) < 2:  # what differs from one lone neighbour may be dirt on either
        return mask
    method = classic if settings.method == "classic" else film
    # The method sees a positive, but --polarity and the scores speak of the stored samples.
    inverted = scene.cast.tone.inverted
    seen = replace(settings, polarity=OPPOSITE[settings.polarity]) if inverted else settings
    parts = scene.frame.tile.team.everyones(method.blotch_runs(scene, motion, seen))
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
