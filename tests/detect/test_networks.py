"""The shipped weights, and the code that feeds them."""

import os
import subprocess
import sys

import numpy as np
import pytest
from training import probe

from restore.detect.features import CONTEXT_PLANES, PLANES
from restore.detect.film import GROUP, groups
from restore.numerics.network import WEIGHTS, network
from restore.numerics.windows import SIDE

AGAIN = "train it again with scripts/train.py, and raise its program's revision"


@pytest.mark.parametrize("name", probe.NETWORKS)
def test_each_network_is_shown_what_it_was_trained_on(name):
    then = probe.recorded()[name]
    assert probe.weights_of(name) == then["weights"], AGAIN
    # Processors round the flow differently, which can move a block's best match.
    np.testing.assert_allclose(probe.shown(name), then["shown"], rtol=0.01, atol=0.6, err_msg=AGAIN)


def test_a_windows_output_does_not_depend_on_its_batch():
    rng = np.random.default_rng(0)
    near, wide = (
        rng.integers(96, 160, (7, n, SIDE, SIDE), np.uint8) for n in (PLANES, CONTEXT_PLANES)
    )
    together = network("detector")(near, wide)
    assert together.std() > 0.1
    for n in range(7):
        assert np.array_equal(network("detector")(near[[n]], wide[[n]]), together[[n]])


@pytest.mark.parametrize("count", [0, 1, GROUP, GROUP + 1, 5000])
def test_every_candidate_is_judged_once_in_a_group_of_bounded_size(count):
    members = [range(count)[group] for group in groups(count)]
    assert sorted(n for group in members for n in group) == list(range(count))
    assert all(0 < len(group) <= GROUP for group in members)


def test_the_runtime_keeps_no_record_of_its_use(tmp_path):
    unset = {name: value for name, value in os.environ.items() if not name.startswith("ORT_")}
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    code = "from restore.numerics.network import network; network('fill')"
    subprocess.run([sys.executable, "-c", code], env=unset | home, check=True, timeout=120)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_the_weights_are_small():
    assert 0 < sum(path.stat().st_size for path in WEIGHTS.glob("*.onnx")) < 5e6
