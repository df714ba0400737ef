"""Every filter, with its keys. Each is run by the function of its name in its family's module.

Users' commands and reels hold these names and keys, so they never change.
"""

from collections.abc import Mapping
from typing import NamedTuple

from restore.steps.filter.keys import Key, Number, Weights, Whole, Word

STABLE_DT = 0.25  # an explicit step that is any longer overshoots a pixel's four neighbours
MOST_STEPS = 100_000


class Filter(NamedTuple):
    summary: str
    keys: Mapping[str, Key] = {}


def _level(default: float | None) -> Number:
    return Number(default, 0, 255, "levels")


def _sigma(default: float) -> Number:
    return Number(default, 0, 200, "pixels")


BORDER = Word("mirror", "zero", "periodic", "crop")
AMOUNT = Number(1, 0, 100)
PASS: Mapping[str, Key] = {
    "cutoff": Number(0.1, 0.0001, 1, "cycles a pixel"),
    "shape": Word("butterworth", "ideal", "gaussian"),
    "order": Whole(2, 1, 20),
}

FAMILIES: Mapping[str, Mapping[str, Filter]] = {
    "Diffusion": {
        "heat": Filter("The heat equation", {
            "steps": Whole(10, 0, MOST_STEPS),
            "dt": Number(0.2, 1e-6, 1e6),
            "scheme": Word("explicit", "semi-implicit"),
        }),
        "perona-malik": Filter("Diffusion that stops at edges", {
            "steps": Whole(None, 0, MOST_STEPS),
            "dt": Number(None, 1e-6, 1e6),
            "scheme": Word("explicit", "semi-implicit"),
            "diffusivity": Word("rational", "exponential", "root"),
            "k": Number(None, 0.001, 1e6, "levels"),
            "k-factor": Number(None, 0.001, 1000, "mean gradients"),
            "sigma": _sigma(0.45),
        }),
    },
    "Tone": {
        "negative": Filter("255 - u"),
        "log": Filter("255 log(1 + u) / log 256, which opens up shadows"),
        "inverse-log": Filter("The inverse of log"),
        "gamma": Filter("255 (u / 255) ^ gamma; under 1 is brighter", {
            "gamma": Number(0.5, 0.01, 100),
        }),
        "stretch": Filter("Take low to black and high to white; auto is the frame's extreme", {
            "low": _level(None),
            "high": _level(None),
        }),
        "threshold": Filter("White from level up, else black", {"level": _level(128)}),
        "level-slice": Filter("White from low to high", {
            "low": _level(100),
            "high": _level(150),
            "rest": Word("black", "keep"),
        }),
        "bit-plane": Filter("White where a bit of the level is set", {"bit": Whole(7, 0, 7)}),
        "equalise": Filter("Histogram equalisation, with one curve for all colours"),
    },
    "Smoothing": {
        "mean": Filter("The mean of a square", {"size": Whole(3, 1, 1001, True), "border": BORDER}),
        "weighted-mean": Filter("Any kernel, divided by its sum unless that is 0", {
            "kernel": Weights(),
            "border": BORDER,
        }),
        "gaussian": Filter("Gaussian blur", {"sigma": _sigma(1), "border": BORDER}),
        "median": Filter("The median of a square", {
            "size": Whole(3, 1, 63, True),
            "border": BORDER,
        }),
    },
    "Sharpening": {
        "laplacian": Filter("u - amount * Laplacian of u", {"amount": AMOUNT}),
        "unsharp": Filter("u + amount * (u - Gaussian blur)", {
            "sigma": _sigma(1),
            "amount": AMOUNT,
        }),
        "high-boost": Filter("boost * u - Gaussian blur", {
            "sigma": _sigma(1),
            "boost": Number(2, 1, 100),
        }),
    },
    "Frequency": {
        "low-pass": Filter("Keep frequencies under cutoff; order is Butterworth's", PASS),
        "high-pass": Filter("What low-pass takes away, about mid-grey", PASS),
        "notch": Filter("Remove a periodic pattern of frequency x across and y down", {
            "x": Number(0.25, -0.5, 0.5, "cycles a pixel"),
            "y": Number(0, -0.5, 0.5, "cycles a pixel"),
            "radius": Number(0.01, 0.0001, 1, "cycles a pixel"),
        }),
    },
    "Multiresolution": {
        "gaussian-pyramid": Filter("The frame smoothed and halved, level times", {
            "level": Whole(1, 0, 16),
        }),
        "laplacian-pyramid": Filter("What a level holds and the next does not, about mid-grey", {
            "level": Whole(0, 0, 16),
        }),
        "wavelet": Filter("Denoising by wavelet shrinkage (BayesShrink)", {
            "wavelet": Word("sym4", "sym8", "haar", "db2", "db4", "db8", "coif1", "coif2"),
            "levels": Whole(4, 1, 16),
            "noise": _level(None),
            "mode": Word("soft", "hard"),
        }),
    },
    "Edges": {
        "gradient": Filter("The gradient's modulus, in levels a pixel"),
        "gradient-direction": Filter("Its angle: 0 to 255 is a turn clockwise from the right"),
        "roberts": Filter("Roberts' cross"),
        "prewitt": Filter("Prewitt's operator"),
        "sobel": Filter("Sobel's operator"),
        "canny": Filter("Canny's edges, white on black", {
            "sigma": _sigma(1),
            "low": _level(25),
            "high": _level(50),
        }),
        "hough": Filter("The strongest straight lines among Canny's edges, drawn in white", {
            "lines": Whole(10, 1, 1000),
            "sigma": _sigma(2),
        }),
    },
    "Colour": {
        "rgb-to-yuv": Filter("Put Y, Cb and Cr in the three channels"),
        "yuv-to-rgb": Filter("The inverse of rgb-to-yuv"),
        "rgb-to-hsv": Filter("Put hue, saturation and value in the three channels"),
        "hsv-to-rgb": Filter("The inverse of rgb-to-hsv"),
        "rgb-to-hsl": Filter("Put hue, saturation and lightness in the three channels"),
        "hsl-to-rgb": Filter("The inverse of rgb-to-hsl"),
        "bayer-to-rgb": Filter("Make colour of a grey Bayer mosaic, bilinearly", {
            "pattern": Word("rggb", "bggr", "grbg", "gbrg"),
        }),
    },
}  # fmt: skip

FILTERS = {name: each for family in FAMILIES.values() for name, each in family.items()}
