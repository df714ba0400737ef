"""The programs on NumPy arrays, with no files and no launcher."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from restore import runs as rows
from restore.errors import InputError
from restore.keywords import DetectKeywords, FlowKeywords, RemoveKeywords, RunKeywords
from restore.numerics.regions import certain_mask
from restore.plan.plan import Plan
from restore.records import Mask, Motion
from restore.runner.clip import Clip
from restore.runner.views import forward_flow
from restore.stage import Stage
from restore.stages import DETECT, FLOW, REMOVE, STAGES


class Flow:
    """A clip's motion, cuts and repeated frames. `estimate_flow` makes one."""

    def __init__(self, plan: Plan, motions: list[Motion], shape: tuple[int, ...]) -> None:
        self._plan, self._motions, self._shape = plan, motions, shape

    @property
    def cuts(self) -> list[int]:
        """Indices of the first frames of new shots."""
        return list(self._plan.timeline.shot_starts)

    @property
    def repeats(self) -> list[int]:
        """Indices of the frames that repeat the one before."""
        return sorted(self._plan.timeline.copies)

    def forward(self, index: int) -> NDArray[np.float32]:
        """The flow from a frame to the next.

        Args:
            index: The frame, counted from 0.

        Returns:
            (rows, columns, 2) pixels, x then y. It is 0 towards a repeat, and 1e10 across a cut.

        Raises:
            IndexError: If the frame has no next one.
        """
        if not 0 <= index < len(self._motions) - 1:
            raise IndexError(f"frame {index} of {len(self._motions)} has no next frame")
        shape = self._shape[1], self._shape[2]
        return forward_flow(self._plan, index, self._motions[index], shape)


def run(
    frames: ArrayLike, *, cuts: Iterable[int] | None = None, **settings: Unpack[RunKeywords]
) -> NDArray[Any]:
    """Find and remove the dirt, and then apply any whole-frame steps.

    It takes every setting of `estimate_flow`, `detect_dirt` and `remove_dirt` as well.

    Args:
        frames: (frames, rows, columns) or (frames, rows, columns, channels): grey or RGB, with or
            without alpha; uint8, uint16, or floating-point linear light with white at 1.
        cuts: Indices of the first frames of shots, in place of those that would be found.

    Keyword Args:
        deflicker (bool): Even out flicker. Default: False.
        steady (bool): Take out gate weave. Default: False.
        rebuild (Iterable[int] | str): Indices of destroyed frames to draw anew, such as `[57]` or
            `"57-59"`; three in a row at most.
        filter (Iterable[str] | str): Filters, in order, such as `["median:size=5"]`.

    Returns:
        A new array of the same type and, unless a filter changes it, of the same shape.

    Raises:
        InputError: For frames or a setting's value that cannot be used.
        TypeError: For a setting that does not exist.

    Examples:
        >>> import numpy as np, restore
        >>> frames = np.full((5, 64, 64), 150, np.uint8)
        >>> frames[2, 30:36, 30:36] = 10  # a speck on one frame
        >>> clean = restore.run(frames, strength="strong", polarity="dark")
        >>> clean.shape, clean.dtype, int(clean.min()) > 140
        ((5, 64, 64), dtype('uint8'), True)
    """
    return Clip(frames, STAGES, settings, cuts=cuts).run().restored()


def estimate_flow(
    frames: ArrayLike, *, cuts: Iterable[int] | None = None, **settings: Unpack[FlowKeywords]
) -> Flow:
    """Find the cuts and the repeated frames, and measure the motion.

    Args:
        frames: As for `run`.
        cuts: Indices of the first frames of shots, in place of those that would be found.

    Keyword Args:
        method (str): `"film"` (default), or `"classic"` for the method as published.
        level (int | None): The finest pyramid level to solve, 0 being full size. Default: the
            first of at most 100,000 pixels, or 0 for classic.
        iterations (int | None): Most rounds of the edge-preserving fixed point, which stops sooner
            once its mean squared update is at most 0.001. Default: 10 a level, but 2 to 5 for
            film unless `level` is given.
        penalty (str): `"aubert"` (default), `"rudin-osher"`, `"perona-malik"` or
            `"geman-reynolds"`.
        stencil (int | None): 5 or 9 points in the divergence. Default: 5, or 9 for classic.
        gradient_share (float): Flow is held back where the gradient is under this share of its
            peak. Default: 0.5.
        change_share (float): The same for the change in time. Default: 0.5.
        encoding (str): `"auto"` (default), `"video"`, `"log"`, `"linear"` or `"negative"`.
        picture_area (str | Sequence): Left, top, width and height of the picture in an overscan,
            each in pixels or as `"12%"`; or `"auto"` (default), or `"off"`.

    Returns:
        The motion, for `detect_dirt` and `remove_dirt`.

    Examples:
        >>> import numpy as np, restore
        >>> y, x = np.mgrid[:64, :96]
        >>> pan = [128 + 50 * np.sin((x - 2 * n) / 5) + 50 * np.sin(y / 7) for n in range(3)]
        >>> flow = restore.estimate_flow(np.array(pan, np.uint8))
        >>> flow.forward(0).shape, round(float(flow.forward(0)[32, 48, 0]))
        ((64, 96, 2), 2)
    """
    clip = Clip(frames, [FLOW], settings, cuts=cuts).run()
    return Flow(clip.plan, clip.records(FLOW), clip.store.frames.shape)


def detect_dirt(
    frames: ArrayLike, flow: Flow, **settings: Unpack[DetectKeywords]
) -> NDArray[np.bool_]:
    """Find the dirt.

    Args:
        frames: As for `run`.
        flow: From `estimate_flow`, on frames of the same shape.

    Keyword Args:
        method (str): `"film"` or `"classic"`. Default: the flow's.
        strength (str): How sure the film method must be: `"gentle"`, `"standard"` (default) or
            `"strong"`. Each finds all that the one before does.
        polarity (str): The dirt to find: `"dark"`, `"bright"` or `"both"` (default).
        threshold (float | None): The least contrast of dirt, on a scale of 0 to 255 at any depth.
            Default: it follows the grain, or 50 for classic.
        max_size (float | None): Leave blotches longer than this percentage of the frame's height.
        protect (Iterable): Areas to leave alone, each as left, top, width and height, such as
            `["0,85%,100%,15%"]`.
        scratches (bool): Also find vertical scratches. `run` subtracts them, but `remove_dirt`
            fills them as it does dirt. Default: False.
        gate_dirt (bool): Also find hairs and specks that stay for a shot. Default: False.

    Returns:
        (frames, rows, columns), True on dirt and on a small margin round it.

    Examples:
        >>> import numpy as np, restore
        >>> frames = np.full((5, 64, 64), 150, np.uint8)
        >>> frames[2, 30:36, 30:36] = 10  # a speck on one frame
        >>> masks = restore.detect_dirt(frames, restore.estimate_flow(frames, method="classic"))
        >>> masks.sum(axis=(1, 2)).tolist()
        [0, 0, 36, 0, 0]
    """
    clip = _with_flow(frames, flow, DETECT, settings).run()
    return np.stack(
        [rows.to_image(m.runs, clip.store.film.shape[:2]) for m in clip.records(DETECT)]
    )


def remove_dirt(
    frames: ArrayLike, flow: Flow, masks: ArrayLike, **settings: Unpack[RemoveKeywords]
) -> NDArray[Any]:
    """Repair the masked pixels, and leave all others as they are.

    Args:
        frames: As for `run`.
        flow: From `estimate_flow`, on frames of the same shape.
        masks: (frames, rows, columns), not zero where a repair is wanted. The margins of an
            overscan are left alone, unless `flow` was made with `picture_area="off"`.

    Keyword Args:
        method (str): `"film"` or `"classic"`. Default: the flow's.
        iterations (int | None): Most rounds of the edge-preserving fixed point, which stops sooner
            once its mean squared update is at most 0.001. Default: 1, or 10 for classic.
        penalty (str): `"aubert"` (default), `"rudin-osher"`, `"perona-malik"` or
            `"geman-reynolds"`.
        stencil (int | None): 5 or 9 points in the divergence. Default: 5, or 9 for classic.

    Returns:
        A new array of the same shape and type.

    Examples:
        >>> import numpy as np, restore
        >>> frames = np.full((5, 64, 64), 150, np.uint8)
        >>> frames[2, 30:36, 30:36] = 10  # a speck on one frame
        >>> clean = restore.remove_dirt(frames, restore.estimate_flow(frames), frames < 100)
        >>> int(clean.min()) > 140, bool((clean == frames)[frames > 100].all())
        (True, True)
    """
    clip, given = _with_flow(frames, flow, REMOVE, settings), np.asarray(masks)
    if given.shape != (wanted := clip.store.frames.shape[:3]):
        raise InputError(f"masks have shape {given.shape}, but frames need {wanted}")

    def mask(index: int) -> Mask:
        runs, area = rows.from_image(given[index] != 0), clip.plan.references(index).area
        return certain_mask(area.outward(area.inward(runs)) if area else runs)

    return clip.put(DETECT, map(mask, clip.indices)).run().restored()


def _with_flow(frames: ArrayLike, flow: Flow, stage: Stage, settings: Mapping[str, Any]) -> Clip:
    return Clip(frames, [stage], settings, flow._plan, shape=flow._shape).put(FLOW, flow._motions)
