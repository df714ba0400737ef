"""What the networks are built from."""

import torch
from torch import nn
from torch.nn import functional


def block(
    inputs: int, outputs: int, size: int = 3, stride: int = 1, pad: int | None = None
) -> nn.Module:
    padding = (size - 1) // 2 if pad is None else pad
    convolution = nn.Conv2d(inputs, outputs, size, stride, padding, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def doubled(planes: torch.Tensor) -> torch.Tensor:
    return functional.interpolate(planes, scale_factor=2.0)
