"""A trained network as the integers that restore/numerics/network.py runs."""

import json
import operator
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import fx, nn

from restore.numerics.network import INPUT, Coding
from restore.numerics.windows import SIDE

LARGEST_WEIGHT = 64  # seven bits, so that two products with bytes add up in sixteen
TRAINED_WEIGHT = 0.09  # about the root mean square at which weight decay holds a kernel


class _Ranges(fx.Interpreter):
    """Notes the shape of each node's output, and the range that it has had."""

    def run_node(self, node: fx.Node) -> Any:
        output = super().run_node(node)
        low, high = node.meta.get("range", (0.0, 0.0))
        node.meta["range"] = min(low, float(output.min())), max(high, float(output.max()))
        node.meta["shape"] = output.shape
        return output


def save_integer(
    network: nn.Module, names: Sequence[str], batches: Sequence[dict[str, np.ndarray]], path: Path
) -> None:
    """`batches` have the bytes of the inputs with these names, and show each layer's range."""
    traced = fx.symbolic_trace(network.eval())
    with torch.no_grad():
        for batch in batches:
            inputs = (torch.from_numpy(batch[name]).float() - INPUT.zero for name in names)
            _Ranges(traced).run(*(each * INPUT.scale for each in inputs))
    modules: dict[Any, Any] = dict(traced.named_modules())
    given = [node for node in traced.graph.nodes if node.op == "placeholder"]
    tensors = {node: k for k, node in enumerate(given)}
    corners: dict[fx.Node, int] = {}  # of crops
    layers: list[dict[str, Any]] = []
    arrays: dict[str, Any] = {}
    for node in list(traced.graph.nodes)[len(given) :]:
        module, source = modules.get(node.target), node.args[0]
        if isinstance(module, nn.Conv2d):
            norm = modules.get(node.next.target)
            arrays |= _folded(
                node.target, module, norm if isinstance(norm, nn.BatchNorm2d) else None
            )
            corner = corners.get(source, 0) - int(module.padding[0])
            place = {"corner": corner, "stride": module.stride[0], "side": node.meta["shape"][2]}
            layers.append({"inputs": [tensors[source]], "name": node.target, **place})
        elif node.target is operator.add:
            sides = [SIDE] * len(given) + [layer["side"] for layer in layers]
            pair = sorted((tensors[each] for each in node.args), key=sides.__getitem__)
            layers.append({"inputs": pair, "side": node.meta["shape"][2]})
        else:  # it is part of the layer before, or of the next: a sum does its own enlarging
            tensors[node] = tensors[source]
            if node.target is operator.getitem:
                corners[node] = node.args[1][2].start
            if not isinstance(module, nn.ReLU):
                continue
        tensors.setdefault(node, len(given) + len(layers) - 1)
        layers[-1]["coding"] = _coding(*node.meta["range"])
    graph = {"inputs": [node.meta["shape"][1] for node in given], "layers": layers}
    np.savez_compressed(path, graph=json.dumps(graph), **arrays)


def _coding(low: float, high: float) -> Coding:
    scale = max(high - low, 1e-6) / 255
    return Coding(scale, round(-low / scale))


def _folded(name: str, convolution: nn.Conv2d, norm: Any) -> dict[str, np.ndarray]:
    fused = nn.utils.fuse_conv_bn_eval(convolution, norm) if norm else convolution
    assert fused.bias is not None
    weights, biases = (each.detach().numpy() for each in (fused.weight, fused.bias))
    scales = np.abs(weights).max((1, 2, 3)).clip(1e-9) / LARGEST_WEIGHT
    counts = np.rint(weights / scales[:, None, None, None]).astype(np.int8)
    return {f"{name}.weights": counts, f"{name}.scales": scales, f"{name}.biases": biases}


def load_integer(network: nn.Module, inputs: Sequence[torch.Tensor], path: Path) -> None:
    """Give a network the weights of such a file, so that training can go on from them.

    The file has each normalisation folded into its convolution; `inputs` serve to part them again.
    """
    modules: dict[str, Any] = dict(network.named_modules())
    arrays = np.load(path)
    for name, convolution in modules.items():
        if not isinstance(convolution, nn.Conv2d):
            continue
        counts, scales, bias = (
            torch.from_numpy(arrays[f"{name}.{part}"]) for part in ("weights", "scales", "biases")
        )
        weight, (parent, _, place) = counts * scales.view(-1, 1, 1, 1), name.rpartition(".")
        if convolution.bias is not None:
            convolution.load_state_dict({"weight": weight, "bias": bias})
            continue
        gain = weight.square().mean((1, 2, 3)).sqrt().clamp(min=1e-6) / TRAINED_WEIGHT
        convolution.load_state_dict({"weight": weight / gain.view(-1, 1, 1, 1)})
        _unfold(modules[f"{parent}.{int(place) + 1}"], gain, bias)
    with torch.no_grad():
        network.eval()(*inputs)
    network.train()


def _unfold(norm: nn.BatchNorm2d, gain: torch.Tensor, bias: torch.Tensor) -> None:
    """When it is next called, make a normalisation equal to gain × input + bias."""

    def settle(_: nn.Module, inputs: tuple[torch.Tensor]) -> None:
        variance, mean = torch.var_mean(inputs[0], (0, 2, 3))
        state = {"weight": gain * (variance + norm.eps).sqrt(), "bias": gain * mean + bias}
        norm.load_state_dict(
            norm.state_dict() | state | {"running_mean": mean, "running_var": variance}
        )
        hook.remove()

    hook = norm.register_forward_pre_hook(settle)
