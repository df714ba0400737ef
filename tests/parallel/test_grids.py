"""The result does not depend on the process grid."""

import math
import os
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest
from clips import TIME_OUT, blot, error, load, pan, restore, save

import restore as api
from restore.numerics.balance import owners
from restore.numerics.regions import share_out
from restore.parallel.chunk_queue import WorkStealing
from restore.parallel.communicator import Communicator
from restore.parallel.grid import Grid, automatic_grid
from restore.parallel.launch import mpiexec
from restore.parallel.tile import Tile
from restore.plan.storage import load_plan
from restore.records import Motion
from restore.reel import Reel
from restore.runner.views import Views
from restore.stages import PROGRAMS

GRIDS = ["2x1x1", "1x2x1", "1x2x2", "1x1x3", "2x2x1"]
SHAPE = 223, 251  # odd, and large enough for two pyramid levels to be split
# On the corner of four tiles, across the seams of three columns, and at the frame's edge.
SPOTS = [(1, 111, 125, 9), (2, 110, 83, 6), (3, 40, 167, 7), (4, 112, 126, 4), (5, 2, 124, 5)]


def records(path):
    views = Views(reel := Reel(path), load_plan(reel))
    return [asdict(views.record(s, n)) for s in PROGRAMS for n in range(6)]


@pytest.fixture(scope="module", params=["film", "classic"])
def alone(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    clean = pan(6, SHAPE, step=(15, -19), colour=True)  # motion wider than any stencil's halo
    dirty = blot(clean, *SPOTS)
    options = ["--method", request.param]
    restore("run", save(folder / "in", dirty), "-o", folder / "out", "--grid", "1x1x1", *options)
    left, before = error(load(folder / "out"), clean), error(dirty, clean)
    assert left[1:5].sum() < 0.6 * before.sum()
    if request.param == "classic":  # as published, it leaves some of a disc's rim
        cores = [(n, y, x, radius / 2) for n, y, x, radius in SPOTS]
        left *= blot(clean, *cores) != clean
    assert left[1:5].max() < 0.6 * before.max()
    return folder, options


@pytest.mark.parametrize("grid", GRIDS)
def test_flow_masks_and_output_are_bit_identical(alone, grid):
    folder, options = alone
    ranks = math.prod(Grid.parse(grid))
    line = "run", folder / "in", "-o", folder / grid, "--grid", grid, *options
    cache = restore(*line, ranks=ranks, env=os.environ | {"NUMBA_DEBUG_CACHE": "1"}).stdout
    assert "data loaded" in cache
    assert "data saved" not in cache  # or each rank would compile for itself
    np.testing.assert_equal(records(folder / f"{grid}.reel"), records(folder / "out.reel"))
    assert np.array_equal(load(folder / grid), load(folder / "out"))


def test_the_array_api_gives_the_same(alone):
    folder, options = alone
    assert np.array_equal(api.run(load(folder / "in"), method=options[1]), load(folder / "out"))


def test_frames_that_are_judged_at_half_size(tmp_path):
    dirty = blot(pan(4, (901, 1203), step=(9, 30)), (1, 450, 601, 20), (2, 451, 300, 5))
    source = save(tmp_path / "in", dirty, suffix=".tif")
    restore("run", save(tmp_path / "small", dirty[:, :64, :64]), "-o", tmp_path / "compiled")
    line = "run", source, "-o", tmp_path / "out", "--grid", "1x2x2"
    assert "data saved" not in restore(*line, env=os.environ | {"NUMBA_DEBUG_CACHE": "1"}).stdout
    out = load(tmp_path / "out", ".tif")
    assert np.array_equal(out, api.run(dirty))
    assert out[1, 450, 601] > 50


WARM = """
from restore.remove.refine import _mix
from restore.runner.warm_up import Part, _dry_run

_dry_run(Part("remove", "film", "uint8", "grey", 1))
assert _mix.signatures
"""


def test_the_second_fill_is_ready_before_the_ranks_start():
    subprocess.run([sys.executable, "-c", WARM], check=True, timeout=TIME_OUT)


def test_blocks_of_a_few_pixels(tmp_path):
    dirty = blot(pan(5, (8, 9), step=(0, 0)), (2, 4, 4, 1.5))
    restore("run", save(tmp_path / "in", dirty), "-o", tmp_path / "out", "--grid", "1x1x5")
    assert np.array_equal(load(tmp_path / "out"), api.run(dirty))


HALOS = """
import numpy as np
from restore.flow import solve
from restore.numerics.pyramid import Level
from restore.flow.estimate import estimate
from restore.parallel import launch
from restore.parallel.tile import Tile
from restore.runner.frame_cache import FrameCache
from restore.records import ReferenceFrames, Tone
from restore.settings import FlowSettings

comm = launch.join().spatial((1, 2, 2))
frame = np.arange(2 * 7 * 9).reshape(2, 7, 9)
tile = Tile.split((7, 9), comm, 2, 2)
for width in (0, 1, 3, 20):
    halo = tile.halo(tile.box.of(frame, tile.frame), width)
    assert np.array_equal(halo, tile.halo_box(width).of(frame, tile.frame))

for lengths in ([0, 1, 2, 3], [1, 230, 250, 9000]):  # within a slot, and past it
    assert comm.allgather(b"x" * lengths[comm.rank]) == [b"x" * n for n in lengths]
comm.allreduce(counts := np.arange(3) * comm.rank)
assert counts.tolist() == [0, 6, 12]

sizes, real = [], solve.flow_round
solve.flow_round = lambda picture, *rest: sizes.append(picture.size) or real(picture, *rest)
clip = np.random.default_rng(0).integers(0, 255, (2, 400, 400, 1), np.uint8)
read = lambda n, box: clip[n, box.top : box.bottom, box.left : box.right]
references = ReferenceFrames(0, (1,), (1,), Tone(0.0, 255.0, 255.0, "grey"))
frames = FrameCache(read, Tile.split((400, 400), comm, 2, 2))(references)
estimate(frames, FlowSettings(method="classic"))
assert 200**2 < max(sizes) < 220**2
print("checked")
"""


def test_halos_hold_the_neighbours_and_a_rank_solves_only_its_block():
    line = [mpiexec(), "-n", "4", sys.executable, "-c", HALOS]
    done = subprocess.run(line, capture_output=True, text=True, timeout=TIME_OUT)
    assert done.stdout.count("checked") == 4, done.stderr


@pytest.mark.parametrize(
    ("ranks", "chunks", "shape", "expected"),
    [
        (64, 6000, (1556, 2048), "64x1x1"),
        (7, 6, (1080, 1920), "7x1x1"),
        (2, 1, (1080, 1920), "1x2x1"),
        (8, 2, (2160, 4096), "2x2x2"),
        (16, 6000, (6000, 8000), "4x2x2"),
        (5, 1, (2, 2), "5x1x1"),
    ],
)
def test_the_automatic_grid_fills_time_first(ranks, chunks, shape, expected):
    assert str(automatic_grid(ranks, chunks, shape)) == expected


def test_an_idle_worker_takes_over_from_a_slow_one():
    shares = WorkStealing(12, 3)
    slow = [shares.next_item(0), shares.next_item(1)]
    quick = list(iter(lambda: shares.next_item(2), None))
    assert quick[:4] == [8, 9, 10, 11]
    assert sorted(slow + quick) == list(range(12))


def test_a_window_follows_the_motion_near_its_own_blotches():
    fields = np.zeros((1, 2, 125, 125), np.int16)
    fields[0, 1, 100:, :20] = 600  # far from the first blotch, and under the second
    motion, tile = Motion(fields, 1.0, 3, 0.0, []), Tile(Communicator(), (0, 500, 1000), (0, 1000))
    tile.comm.size, tile.overlap = 2, 150
    boxes = np.array([[640, 655, 600, 620], [850, 860, 40, 50]])
    widths = [
        share_out(box[None], np.ones(1), tile, lambda box: 10 + motion.longest_within(box))[1]
        for box in boxes
    ]
    assert widths == [655 + 11 - 500, 500 - (850 - 611)]


def test_a_rank_takes_on_work_from_the_edge_of_a_busier_block():
    tile = Tile(Communicator(), (0, 500, 1000), (0, 1000))
    tile.comm.size = 2
    rows = np.array([20, 510, 560, 740, 760, 800, 900, 1200])
    ranks = owners(np.column_stack([rows, rows]), np.ones(len(rows)), tile)
    assert ranks.tolist() == [0, 0, 0, 0, 1, 1, 1, 1]


def test_a_halo_keeps_its_width_until_it_is_too_narrow_or_far_too_wide():
    tile = Tile(Communicator(), (0, 2000, 4000), (0, 1000))
    needs = (50, 90, 0, 900, 700, 50)
    widths = [tile.lasting_halos(need)[0].bottom - 2000 for need in needs]
    assert all(width >= need for width, need in zip(widths, needs, strict=True))
    assert widths[0] == widths[1] == widths[2] == widths[5] < widths[3] == widths[4]
