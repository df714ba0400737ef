"""The shipped weights, and the code that feeds them."""

import json

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import pdist, squareform
from scipy.special import expit
from training import probe

from restore.detect.classifier import GROUP, classify, groups
from restore.detect.features import CONTEXT_PLANES, PLANES
from restore.numerics.network import WEIGHTS, network
from restore.numerics.windows import SIDE

AGAIN = "train it again with scripts/train.py, and raise its program's revision"


@pytest.mark.parametrize("name", probe.NETWORKS)
def test_each_network_is_shown_what_it_was_trained_on(name):
    then = probe.recorded()[name]
    assert probe.weights_of(name) == then["weights"], AGAIN
    # Processors round the flow differently, which can move a block's best match.
    np.testing.assert_allclose(probe.shown(name), then["shown"], rtol=0.01, atol=0.6, err_msg=AGAIN)


def windows(count, planes):
    return np.random.default_rng(0).integers(112, 144, (count, planes, SIDE, SIDE), np.uint8)


def test_a_windows_output_does_not_depend_on_its_batch():
    planes = windows(7, PLANES + CONTEXT_PLANES)
    together = network("detector")(planes)
    assert together[:, 0, 1:-1, 1:-1, :4].std() > 1
    for n in range(7):
        assert np.array_equal(network("detector")(planes[[n]]), together[[n]])


def in_floating_point(path, planes):
    """One window through a network's file, as docs/training.md describes it."""
    arrays = np.load(path)
    graph = json.loads(arrays["graph"].item())
    tensors = np.split((planes - 128.0) / 32, np.cumsum(graph["inputs"])[:-1])
    for layer in graph["layers"]:
        given, side, (scale, zero) = (
            [tensors[k] for k in layer["inputs"]],
            layer["side"],
            layer["coding"],
        )
        if name := layer.get("name"):
            weights = arrays[f"{name}.weights"] * arrays[f"{name}.scales"][:, None, None, None]
            padded = np.pad(given[0], [(0, 0), (1, 1), (1, 1)])
            some = slice(layer["corner"] + 1, None, layer["stride"])
            patches = sliding_window_view(padded, weights.shape[2:], (1, 2))[:, some, some]
            sums = np.einsum("cyxij,ocij->oyx", patches[:, :side, :side], weights)
            sums += arrays[f"{name}.biases"][:, None, None]
        else:
            times = side // given[0].shape[1]
            sums = given[0].repeat(times, 1).repeat(times, 2) + given[1]
        tensors.append((np.rint(sums / scale + zero).clip(0, 255) - zero) * scale)
    return tensors[-1]


@pytest.mark.parametrize(("name", "planes"), [("detector", PLANES + CONTEXT_PLANES), ("fill", 22)])
def test_the_integer_layers_agree_with_floating_point(name, planes):
    inputs, integer = windows(4, planes), network(name)
    # The sums are greatest under a black blotch, or a white one.
    inputs[2, 2:, 4:28, 4:28], inputs[3, 2:, 4:28, 4:28] = 30, 230
    for window, codes in zip(inputs, integer(inputs), strict=True):
        twin = in_floating_point(WEIGHTS / f"{name}.npz", window)
        output = np.concatenate(integer.values[codes[:, 1:-1, 1:-1]], axis=2)[..., : len(twin)]
        step = integer.values[1] - integer.values[0]
        assert twin.std() > 3 * step
        # A sum that is off by a fraction of a step rounds the other way in some of each layer.
        assert np.abs(np.moveaxis(output, 2, 0) - twin).mean() < 2 * step


def test_the_classifier_agrees_with_matrix_products():
    weights = dict(np.load(WEIGHTS / "classifier.npz"))
    rng, count = np.random.default_rng(1), 37
    scaled = rng.normal(0, 0.3, (count, len(weights["mean"])))
    places = rng.uniform(0, 99, (count, 2))
    features = np.hstack([scaled * weights["spread"] + weights["mean"], places])

    def layer(name, *inputs):
        return np.hstack([*inputs, np.ones((count, 1))]) @ weights[name]

    def silu(values):
        return values * expit(values)

    own = silu(layer("own.2", silu(layer("own.0", scaled))))
    keys = np.hsplit(layer("keys", own, scaled) / 2, len(weights["reaches"]))
    values, counts = np.hsplit(expit(layer("values", own)), len(keys)), []
    for key, value, reach in zip(keys, values, weights["reaches"], strict=True):
        squares = squareform(pdist(np.hstack([key, places / reach]), "sqeuclidean"))
        counts.append(np.log1p(4 * (np.exp(-squares / 2) @ value - value)))
    twin = features[:, 0] + layer("decision.2", silu(layer("decision.0", own, *counts)))[:, 0]
    np.testing.assert_allclose(classify(features.astype(np.float32)), twin, atol=2e-3)


@pytest.mark.parametrize("count", [0, 1, GROUP, GROUP + 1, 5000])
def test_every_candidate_is_judged_once_in_a_group_of_bounded_size(count):
    members = [range(count)[group] for group in groups(count)]
    assert sorted(n for group in members for n in group) == list(range(count))
    assert all(0 < len(group) <= GROUP for group in members)


def test_the_weights_are_small():
    assert 0 < sum(path.stat().st_size for path in WEIGHTS.glob("*.npz")) < 5e6
