"""The film method's detector: suspect pixels, outlined and judged region by region."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from restore import runs as rows
from restore.detect.evidence import BEST, RIM, Evidence, Frames, gather
from restore.detect.exposure import Exposure, measure_exposure
from restore.detect.flight import flight_evidence, in_flight, novelties
from restore.detect.network import Network, log_odds, lone_log_odds, network
from restore.detect.outline import pieces, pixel_features
from restore.detect.suspects import suspect_runs
from restore.detect.triage import triage_features
from restore.detect.verdict import (
    REGION_FEATURES,
    Piece,
    anatomy,
    bounding_box,
    doubt,
    picked,
    region_features,
)
from restore.numerics.jit import inner, kernel, leaf
from restore.numerics.patch import pixels_of, surround
from restore.numerics.picture import Scene, Working
from restore.numerics.regions import connect
from restore.records import Motion
from restore.settings import DetectSettings

# Log-odds above which a region is repaired.
CERTAINTY = {"gentle": 1.0, "standard": -1.8, "strong": -3.0}
SUSPICIOUS = -4.0  # log-odds below which nothing is repaired, so that flight need not be tested
SURE = 1.0  # log-odds above which an outline may grow
REDRAWINGS = 4  # times that it may
BROAD = 9  # pixels; grain does not join up so far, so a suspect this large needs no seed
FRINGE, WIDEST_FRINGE = 0.45, 14  # of a blotch's area over its perimeter; pixels
FLASH, BLURRED = 1.25, 0.85  # a frame's gain, and its sharpness, over both of its neighbours'
ODD_DOUBT = 3.0  # log-odds held back in such a frame
PROMISING = -1.5  # log-odds of the triage below which a suspect is dropped
OVERFLOW = 0.03  # of the rim's outermost pixels that a piece must reach, to grow
EDGE = 6  # pixels
SHRUNK, WORTH_REDRAWING = 0.3, 12  # share of the suspect; pixels
POLARITIES = {"both": (-1, 1), "dark": (-1,), "bright": (1,)}


class Suspects(NamedTuple):
    runs: np.ndarray  # region by region
    spans: np.ndarray  # (regions, 3): first run, run past the last, and sign


def blotch_runs(
    scene: Scene, motion: Motion, settings: DetectSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The runs of this rank's share of the blotches, and their scores."""
    frames = working_frames(scene, motion)
    suspects = find_suspects(scene, frames, settings)
    promising = glance(frames, suspects, network("triage"))[1] > PROMISING
    if not promising.any():
        return rows.no_runs(), np.empty(0, np.float32)
    suspects = suspects._replace(spans=suspects.spans[promising])
    certainty = CERTAINTY[settings.strength] + ODD_DOUBT * _is_odd(scene)
    pixels, findings = judge(frames, suspects, network("pixel"), network("region"), certainty)
    sure = findings[:, -1] - doubt(findings) > certainty
    sure &= ~in_flight(findings[:, -4], findings[:, -3])
    pixels = pixels.compress(sure[pixels[:, 2]], axis=0)
    scores = findings[:, -2] / (1 + np.exp(-findings[:, -1].astype(float).round(3)))
    return _full_size(pixels, scores.astype(np.float32), scene)


def _is_odd(scene: Scene) -> bool:
    """A flash or a jolt makes a frame unlike its neighbours at every highlight or edge."""
    ours, near = scene.frame.working, [other.working for other in scene.others[:2]]
    gains = [ours.gain_over(other) for other in near]
    blurred = all(ours.sharpness < BLURRED * other.sharpness for other in near)
    return blurred or min(gains) > FLASH or max(gains) < 1 / FLASH


def _turns_back(others: list[Working]) -> bool:
    """Where film is printed forwards and then in reverse, the two sides are a single witness."""
    same = [np.array_equal(a.sparse, b.sparse) for a, b in pairwise(others)]
    return same == [True, False, True]


def working_frames(scene: Scene, motion: Motion) -> Frames:
    scene, motion = scene.nearest(4), motion.nearest(4)
    views = [other.working for other in scene.others]
    ours, steps = scene.frame.working, np.array(scene.cast.steps)
    fields, level = motion.seen_from(ours.level)
    cameras = motion.cameras / (1 << ours.level)
    if _turns_back(views):
        views, steps, fields = views[::2], steps[::2].copy(), fields[::2].copy()
        cameras = cameras[::2].copy()
    views += views[:1] * (4 - len(views))
    planes = tuple(view.planes for view in views)
    exposure = Exposure(*measure_exposure(ours.planes, planes, fields, level))
    lumas = tuple(view.luma for view in views)
    novel = novelties(ours.luma, lumas, fields, level, exposure)
    return Frames(
        ours.planes, ours.luma, planes, lumas, steps, fields, level, cameras, ours.level > 0,
        exposure, novel,
    )  # fmt: skip


def find_suspects(scene: Scene, frames: Frames, settings: DetectSettings) -> Suspects:
    """Test this rank's block, join the regions across tiles, and take a share of them."""
    tile = scene.frame.working.tile
    threshold = (settings.threshold or 0.0) * scene.cast.tone.stretch
    found = suspect_runs(
        frames.planes, frames.other_planes, frames.fields, frames.level, frames.exposure,
        threshold, tile.box[:],
    )  # fmt: skip
    found = np.concatenate(tile.team.everyones(found))
    all_runs, all_spans, before = [], [], 0
    for sign in POLARITIES[settings.polarity]:
        ours = found.compress(found[:, 3] * sign > 0, axis=0)
        whole_rows = len(tile.column_cuts) == 2  # or runs have been cut, and are out of order
        runs, homes = (ours[:, :3], np.arange(len(ours))) if whole_rows else rows.union(ours)
        order, starts, _ = connect(runs)
        weights = np.bincount(homes, np.abs(ours[:, 3]) == 2, len(runs)) * BROAD
        if not threshold:
            weights += runs[:, 2] - runs[:, 1]
        totals = np.diff(np.concatenate([[0], np.cumsum(weights[order])])[starts])
        seeded = np.flatnonzero(totals >= BROAD)
        # Suspects crowd where the picture is busy, so they are dealt out, by size.
        mine = seeded[np.argsort(-totals[seeded], kind="stable")][tile.team.rank :: tile.team.size]
        spans = [starts[mine] + before, starts[mine + 1] + before, np.full(len(mine), sign)]
        all_runs.append(runs.take(order, axis=0))
        all_spans.append(np.column_stack(spans))
        before += len(runs)
    return Suspects(np.concatenate(all_runs), np.concatenate(all_spans))


@kernel
def glance(frames: Frames, suspects: Suspects, triage: Network) -> tuple[np.ndarray, np.ndarray]:
    """The suspects' quick features, and the log-odds that a full look would find dirt."""
    features = triage_features(frames, suspects.runs, suspects.spans)
    return features, log_odds(triage, features)


@kernel
def judge(
    frames: Frames, suspects: Suspects, outliner: Network, assessor: Network, certainty: float
) -> tuple[np.ndarray, np.ndarray]:
    """Pixels as (row, column, finding, excess), and the findings.

    A finding is its features, the two measures of flight, its sign and its log-odds.
    """
    pixels, findings = (
        np.empty((1024, 4), np.int32),
        np.empty((64, REGION_FEATURES + 4), np.float32),
    )
    count = found = 0
    one_sided = frames.steps[0] * frames.steps[1] > 0
    for region in range(len(suspects.spans)):
        first, stop, sign = suspects.spans[region]
        ys, xs = pixels_of(suspects.runs[first:stop])
        pending = [(ys, xs, 0)]
        while pending:
            ys, xs, drawing = pending.pop()
            e = gather(frames, ys, xs, sign)
            odds = log_odds(outliner, pixel_features(e, one_sided))
            order, ends = pieces(e, odds)
            for n in range(ends.size):
                body = order[ends[n - 1] if n else 0 : ends[n]]
                again = picked(e.patch.y, body), picked(e.patch.x, body), drawing + 1
                if drawing == 0 and WORTH_REDRAWING <= body.size < SHRUNK * ys.size:
                    pending.append(again)  # it was aligned on the surroundings of something else
                    continue
                piece = anatomy(e, body)
                features = region_features(frames, e, piece, odds)
                verdict = lone_log_odds(assessor, features)
                if verdict <= certainty or _is_frame_edge(bounding_box(e, body), frames.luma.shape):
                    continue
                # Only what is surely dirt may grow, and each larger outline is judged afresh.
                if drawing < REDRAWINGS and verdict > SURE and _overflows(body, e.patch.ends):
                    pending.append(again)
                findings = _room(findings, found + 1)
                for k in range(REGION_FEATURES):
                    findings[found, k] = features[k, 0]
                seen, hidden = flight_evidence(frames, e, piece, verdict > SUSPICIOUS)
                findings[found, -4], findings[found, -3] = seen, hidden
                findings[found, -2], findings[found, -1] = sign, verdict
                pixels, count = _listed(pixels, count, found, e, piece, verdict, frames)
                found += 1
    return pixels[:count], findings[:found]


@inner
def _listed(
    pixels: np.ndarray, count: int, found: int, e: Evidence, piece: Piece, verdict: float,
    frames: Frames,
) -> tuple[np.ndarray, int]:  # fmt: skip
    """Append a piece and its margin. A thick one gets more, for its stained fringe."""
    margin = int(FRINGE * piece.body.size / max(piece.skirt.size, 1)) if verdict > SURE else 0
    ys, xs = picked(e.patch.y, piece.body), picked(e.patch.x, piece.body)
    least = 0 if frames.halved else 1  # doubling an outline widens it
    wide = surround(ys, xs, min(max(margin, least), WIDEST_FRINGE), frames.luma.shape)
    pixels = _room(pixels, count + wide.y.size)
    for i in wide.places.ravel():  # in raster order
        if i >= 0:
            pixels[count, 0], pixels[count, 1], pixels[count, 2] = wide.y[i], wide.x[i], found
            pixels[count, 3] = e.excess[BEST, piece.body[i]] if i < ys.size else 0
            count += 1
    return pixels, count


@leaf
def _overflows(body: np.ndarray, ends: np.ndarray) -> bool:
    """Whether a piece runs on past the rim, as it does where a neighbour is dirty too."""
    outermost = 0
    for i in body:
        outermost += i >= ends[RIM - 1]
    return outermost >= 3 + OVERFLOW * (ends[RIM] - ends[RIM - 1])


@leaf
def _is_frame_edge(box: tuple[int, int, int, int], shape: tuple[int, int]) -> bool:
    """A sliver along the picture's edge is the frame line or a black border, weaving in and out."""
    top, bottom, left, right = box
    flat = (bottom < EDGE or top >= shape[0] - EDGE) and right - left > 3 * (bottom - top + 1)
    tall = (right < EDGE or left >= shape[1] - EDGE) and bottom - top > 3 * (right - left + 1)
    return flat or tall


@inner
def _room(table: np.ndarray, rows: int) -> np.ndarray:
    if rows <= len(table):
        return table
    larger = np.empty((2 * rows, table.shape[1]), table.dtype)
    for row in range(len(table)):
        for column in range(table.shape[1]):
            larger[row, column] = table[row, column]
    return larger


def _full_size(
    pixels: np.ndarray, scores: np.ndarray, scene: Scene
) -> tuple[np.ndarray, np.ndarray]:
    """Runs of the frame's own pixels, from pixels of the working level."""
    level, (height, width) = scene.frame.working.level, scene.frame.tile.frame.shape
    follows = (pixels[1:, 1] == pixels[:-1, 1] + 1) & (pixels[1:, 0] == pixels[:-1, 0])
    opens = np.ones(len(pixels) + 1, bool)
    opens[1:-1] = ~follows | (pixels[1:, 2] != pixels[:-1, 2])
    first, last = pixels.compress(opens[:-1], axis=0), pixels.compress(opens[1:], axis=0)
    runs, found = np.column_stack([first[:, :2], last[:, 1] + 1]), first[:, 2]
    if level:
        cell, half = 1 << level, 1 << level >> 1
        runs, found = np.repeat(runs * cell - half, cell + 1, axis=0), np.repeat(found, cell + 1)
        runs[:, 0] = np.clip(runs[:, 0] + np.arange(len(runs)) % (cell + 1), 0, height - 1)
        runs[:, 1], runs[:, 2] = np.maximum(runs[:, 1], 0), np.minimum(runs[:, 2] + 1, width)
    return runs, scores[found]
