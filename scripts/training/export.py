"""A trained network as an ONNX file, in integer arithmetic."""

import copy
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from onnxruntime import quantization
from torch import nn

from restore.numerics.windows import SIDE

SCALE, ZERO = 1 / 32, 128  # of the bytes that a network takes; see loop.CENTRED
NARROWEST = SIDE // 8  # pixels; the layer from which each U-Net doubles its way back
TRAINED_WEIGHT = 0.09  # about the root mean square at which weight decay holds a kernel


def save_float(
    network: nn.Module, example: dict[str, np.ndarray], path: Path, free: int = 0
) -> None:
    """`example` has a batch of each input, by name. Their axis `free` may have any length."""
    inputs = tuple(map(torch.from_numpy, example.values()))
    axes = {name: {free: "count"} for name in example}
    with warnings.catch_warnings(action="ignore"):  # the newer exporter needs further packages
        torch.onnx.export(
            network.eval(), inputs, path, input_names=list(example), dynamic_axes=axes, dynamo=False
        )


class _Reader(quantization.CalibrationDataReader):
    def __init__(self, batches: Iterator[dict[str, np.ndarray]]) -> None:
        self.batches = batches

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self.batches, None)


def save_integer(
    network: nn.Module, names: Sequence[str], batches: Sequence[dict[str, np.ndarray]], path: Path
) -> None:
    """With bytes for inputs. `batches` show the range that each layer needs."""
    inputs = (
        {name: (batch[name] - np.float32(ZERO)) * np.float32(SCALE) for name in names}
        for batch in batches
    )
    as_given = [{"scale": np.array(SCALE, np.float32), "zero_point": np.array(ZERO, np.uint8)}]
    with tempfile.TemporaryDirectory() as scratch:
        plain = Path(scratch, "float.onnx")
        save_float(network, next(inputs), plain)
        quantization.quantize_static(
            plain, path, _Reader(inputs), quantization.QuantFormat.QOperator, per_channel=True,
            reduce_range=True,  # seven bits, or sums overflow on processors without VNNI
            activation_type=quantization.QuantType.QUInt8,
            extra_options={"TensorQuantOverrides": dict.fromkeys(names, as_given)},
        )  # fmt: skip
    model = onnx.load(path)
    for given in model.graph.input:
        (node,) = (node for node in model.graph.node if given.name in node.input)
        node.op_type, given.type.tensor_type.elem_type = "Identity", onnx.TensorProto.UINT8
        del node.input[1:], node.attribute[:]
    onnx.save(without_resizing(model), path)


def without_resizing(model: onnx.ModelProto) -> onnx.ModelProto:
    """Double a layer by gathering whole pixels: onnxruntime's Resize copies byte by byte."""
    nodes, make, side = [], onnx.helper.make_node, NARROWEST
    for node in map(copy.deepcopy, model.graph.node):
        if node.op_type != "Resize":
            nodes.append(node)
            continue
        side *= 2
        places, last, wide, tall = (f"{node.name}/{k}" for k in range(4))
        model.graph.initializer.append(onnx.numpy_helper.from_array(np.arange(side) // 2, places))
        nodes += [
            make("Transpose", node.input[:1], [last], perm=[0, 2, 3, 1]),
            make("Gather", [last, places], [wide], axis=2),
            make("Gather", [wide, places], [tall], axis=1),
            make("Transpose", [tall], node.output, perm=[0, 3, 1, 2]),
        ]
    del model.graph.node[:]
    model.graph.node.extend(nodes)
    return model


def load_integer(network: nn.Module, inputs: Sequence[torch.Tensor], path: Path) -> None:
    """Give a network the weights of such a file, so that training can go on from them.

    The file has each normalisation folded into its convolution; `inputs` serve to part them again.
    """
    graph = onnx.load(path).graph
    values = {
        each.name: torch.tensor(onnx.numpy_helper.to_array(each)) for each in graph.initializer
    }
    modules: dict[str, Any] = dict(network.named_modules())
    for node in graph.node:
        if node.op_type != "QLinearConv":
            continue
        parent, _, place = node.name.split("/")[-2].rpartition(".")
        convolution = modules[f"{parent}.{place}" if parent else place]
        given, counts, scale, offsets = (values[node.input[k]] for k in (1, 3, 4, 8))
        weight, bias = counts * scale.view(-1, 1, 1, 1), offsets * scale * given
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
