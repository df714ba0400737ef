"""Whole-frame filters: their specs, their results, and diffusion over a grid of ranks."""

import re
import subprocess
import sys

import imageio.v3 as iio
import numpy as np
import pytest
import skimage
from clips import ROOT, TIME_OUT, error, pan, restore, texture, to_bytes
from scipy import ndimage

from restore.errors import InputError
from restore.parallel.launch import mpiexec
from restore.parallel.tile import Tile
from restore.records import Tone
from restore.steps.filter.chain import draw
from restore.steps.filter.diffusion import _divergence, _dot
from restore.steps.filter.shapes import shape_after
from restore.steps.filter.spec import canonical, listing, markdown
from restore.steps.filter.table import FAMILIES, FILTERS

PUBLISHED = "perona-malik:scheme=semi-implicit,steps=4,dt=0.75,k-factor=0.75"
DIFFUSIONS = [
    "heat",
    "heat:scheme=semi-implicit,dt=30,steps=2",
    "perona-malik:steps=20,dt=0.1,k=60,diffusivity=exponential",
    "perona-malik:steps=3,sigma=3,diffusivity=root",
    PUBLISHED,
]
COLOUR = pan(1, (23, 30), colour=True)[0]
GREY = COLOUR[..., 0]
ENCODINGS = {
    "grey": (GREY[..., None], Tone(0, 255, 255, "grey")),
    "grey and alpha": (COLOUR[..., :2], Tone(0, 255, 255, "grey")),
    "16-bit RGBA": (np.dstack([COLOUR, GREY]) * np.uint16(257), Tone(0, 65535, 65535, "rgb")),
    "10-bit YUV": (COLOUR * np.uint16(4), Tone(64, 940, 1023, "yuv", (2, 2))),
    "half": (((COLOUR - 80.0) / 20).astype("f2"), Tone(0, 1, 1, "rgb")),
    "black": (np.zeros((9, 9, 3), "f4"), Tone(0, 1, 1, "rgb")),
    "one pixel": (COLOUR[:1, :1], Tone(0, 255, 255, "rgb")),
}


def filtered(picture, *specs):
    """Levels from 0 to 255 through the filters, with no rounding or clipping."""
    pixels = np.atleast_3d(picture).astype(np.float32)
    tone = Tone(0, 255, 255, "grey" if pixels.shape[2] == 1 else "rgb")
    return draw(pixels, tone, specs, Tile.alone(pixels.shape)).squeeze()


@pytest.fixture(scope="module")
def camera():
    truth = skimage.transform.downscale_local_mean(skimage.data.camera(), 2)
    return truth, to_bytes(np.random.default_rng(0).normal(truth, 25.5))


def psnr(picture, truth):
    return 10 * np.log10(255**2 / np.mean(error(picture, truth) ** 2))


@pytest.mark.parametrize(
    ("spec", "least"),
    [(PUBLISHED, 25.5), ("perona-malik:scheme=semi-implicit", 27.5), ("wavelet", 26)],
)
def test_denoising_the_cameraman(camera, spec, least):
    truth, noisy = camera
    assert psnr(filtered(noisy, spec), truth) >= least


def test_denoising_a_still_from_the_command_line(camera, tmp_path):
    truth, noisy = camera
    iio.imwrite(tmp_path / "noisy.png", noisy)
    result = tmp_path / "out" / "clean.png"
    restore("filter", tmp_path / "noisy.png", result, "--filter", "perona-malik")
    assert psnr(iio.imread(result), truth) >= 27.5


@pytest.mark.parametrize("spec", DIFFUSIONS)
def test_diffusion_keeps_the_mean_and_makes_no_new_extreme(spec):
    result = filtered(COLOUR, spec)
    np.testing.assert_allclose(result.mean((0, 1), float), COLOUR.mean((0, 1)), atol=1e-4)
    assert COLOUR.min() < result.min() < result.max() < COLOUR.max()


def test_the_schemes_solve_their_equations():
    u = GREY.astype(float)
    explicit = filtered(u, "heat:steps=1,dt=0.25")
    np.testing.assert_allclose(explicit, u + 0.25 * ndimage.laplace(u), atol=1e-3)
    implicit = filtered(u, "heat:steps=1,dt=2,scheme=semi-implicit").astype(float)
    np.testing.assert_allclose(implicit - 2 * ndimage.laplace(implicit), u, atol=2e-3)


def test_perona_malik_keeps_an_edge_that_heat_does_not():
    edge = np.repeat([[50, 200]], 10, axis=1).repeat(8, axis=0)
    assert error(filtered(edge, "perona-malik:k=2"), edge).max() < 2
    assert error(filtered(edge, "heat"), edge).max() > 50


def test_the_kernels_agree_with_numpy():
    rng = np.random.default_rng(0)
    links, u = rng.random((2, 7, 9), np.float32), rng.random((3, 7, 9), np.float32)
    east, south = links[0, :, :-1] * np.diff(u, axis=2), links[1, :-1] * np.diff(u, axis=1)
    expected = np.diff(east, axis=2)[:, 1:-1] + np.diff(south, axis=1)[..., 1:-1]
    np.testing.assert_allclose(_divergence(links, u), expected, atol=1e-5)
    assert _dot(u, u, Tile.alone((7, 9))) == pytest.approx((u * u).sum(dtype=float), rel=1e-14)


ON_GRIDS = """
import sys
import numpy as np
from mpi4py import MPI
from restore.parallel.communicator import Communicator
from restore.parallel.tile import Tile
from restore.records import Tone
from restore.steps.filter.chain import draw

comm, tone = Communicator(MPI.COMM_WORLD), Tone(0, 1, 1, "rgb")
for shape, grid in [((23, 31), (2, 2)), ((9, 14), (1, 4)), ((3, 8), (4, 1))]:
    pixels = np.random.default_rng(0).random((*shape, 3), np.float32)
    for specs in (chain.split() for chain in sys.argv[1:]):
        split = draw(pixels, tone, specs, Tile.split(shape, comm, *grid))
        alone = draw(pixels, tone, specs, Tile.alone(shape))
        if same := comm.gather(np.array_equal(split, alone)):
            print(all(same))
"""


def test_diffusion_is_bit_identical_across_grids():
    chains = [*DIFFUSIONS, "gaussian-pyramid heat"]
    filtered(GREY, PUBLISHED)  # so that the ranks do not all compile
    command = [mpiexec(), "-n", "4", sys.executable, "-c", ON_GRIDS, *chains]
    done = subprocess.run(command, capture_output=True, text=True, timeout=TIME_OUT)
    assert done.stdout.split() == ["True"] * 3 * len(chains), done.stderr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_filter_keeps_the_encoding(encoding):
    pixels, tone = ENCODINGS[encoding]
    for name in FILTERS:
        if name in FAMILIES["Colour"] and (name == "bayer-to-rgb") != (tone.colour == "grey"):
            with pytest.raises(InputError, match="grey"):
                shape_after(pixels.shape, tone, [name])
            continue
        result = draw(pixels, tone, [name], Tile.alone(pixels.shape))
        assert (result.shape, result.dtype) == (
            shape_after(pixels.shape, tone, [name]),
            pixels.dtype,
        )
        assert np.isfinite(result).all(), name
        if pixels.shape[2] > tone.colours and name != "gaussian-pyramid":
            assert np.array_equal(result[..., -1], pixels[..., -1]), name


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("negative", [255, 204, 135, 0]),
        ("gamma:gamma=2", [0, 10.2, 56.47, 255]),
        ("stretch:low=51,high=153", [0, 0, 172.5, 255]),
        ("threshold:level=120", [0, 0, 255, 255]),
        ("level-slice:rest=keep", [0, 51, 255, 255]),
        ("bit-plane:bit=1", [0, 255, 0, 255]),
        ("equalise", [63.75, 127.5, 191.25, 255]),
        ("mean", [17, 57, 142, 210]),
        ("mean:border=periodic", [102, 57, 142, 125]),
        ("weighted-mean:kernel=1_1_1,border=zero", [17, 57, 142, 125]),
        ("weighted-mean:kernel=-1_0_1,border=crop", [120, 204]),
        ("median:border=periodic", [51, 51, 120, 120]),
        ("laplacian", [-51, 33, 54, 390]),
        ("gradient", [25.5, 60, 102, 67.5]),
    ],
)
def test_known_values(spec, expected):
    np.testing.assert_allclose(filtered([[0, 51, 120, 255]], spec), expected, atol=0.01)


@pytest.mark.parametrize(
    "chain",
    ["log inverse-log", *(f"rgb-to-{space} {space}-to-rgb" for space in ("yuv", "hsv", "hsl"))],
)
def test_inverses(chain):
    assert error(filtered(COLOUR, chain.split()[0]), COLOUR).mean() > 5
    assert error(filtered(COLOUR, *chain.split()), COLOUR).max() < 0.01


def test_sharpening_adds_what_blurring_takes():
    for spec in ("unsharp", "high-boost"):
        assert error(filtered(GREY, spec) + filtered(GREY, "gaussian"), 2.0 * GREY).max() < 0.01


@pytest.mark.parametrize("shape", ["ideal", "butterworth", "gaussian"])
def test_low_and_high_pass_part_two_waves(shape):
    slow, fast = (20 * np.cos(2 * np.pi * f * (np.arange(100) + 0.5)) for f in (0.01, 0.4))
    both = [128 + slow + fast]
    assert error(filtered(both, f"low-pass:shape={shape}"), 128 + slow).max() < 0.5
    assert error(filtered(both, f"high-pass:shape={shape}"), 128 + fast).max() < 0.5


def test_a_notch_removes_its_pattern():
    picture, (y, x) = texture((40, 40)), np.indices((40, 40))
    striped = picture + 30 * np.sin(2 * np.pi * (0.25 * x - 0.1 * y))
    assert error(filtered(striped, "notch:x=0.25,y=-0.1"), picture).max() < 1


def test_edges_lie_on_the_edge():
    edge = np.repeat([[20, 20, 120, 220, 220]], [10, 10, 1, 10, 10], axis=1).repeat(40, axis=0)
    for spec in ("roberts", "prewitt", "sobel", "canny", "laplacian-pyramid"):
        result = filtered(edge, spec)[20]
        assert abs(np.abs(result - result[0]).argmax() - 20) <= 2, spec
    assert set(np.nonzero(filtered(edge, "hough:lines=1") == 255)[1]) == {20}
    assert filtered(edge.T, "gradient-direction")[20, 5] == pytest.approx(255 / 4)


def test_a_mosaic_of_one_colour():
    mosaic = np.tile([[100, 200], [30, 100]], (3, 4))
    assert error(filtered(mosaic, "bayer-to-rgb:pattern=grbg"), [200, 100, 30]).max() < 0.01


@pytest.mark.parametrize(
    ("spec", "advice"),
    [
        ("blur", "choose from heat, perona-malik"),
        ("", "choose from"),
        ("heat:dt=0.26", "at most 0.25, or scheme=semi-implicit"),
        ("perona-malik:dt=0.75", "unstable"),
        ("heat:time=1", "its keys are steps, dt, scheme"),
        ("negative:x=1", "takes none"),
        ("heat:scheme=fast", "explicit or semi-implicit"),
        ("heat:steps=1,steps=2", "twice"),
        ("heat:steps=1e99", "a whole number from 0"),
        ("gaussian:sigma=nan", "0 to 200 pixels"),
        ("gaussian:sigma", "0 to 200 pixels"),
        ("median:size=4", "an odd number"),
        ("weighted-mean:kernel=1_2/3", "an odd count each way"),
        ("perona-malik:k=1,k-factor=1", "not both"),
        ("stretch:low=9,high=9", "under high"),
        ("mean:size=25,border=crop", "leaves nothing"),
    ],
)
def test_a_bad_spec_is_refused_with_the_valid_choices(spec, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        filtered(GREY, spec)


def test_a_spec_has_one_spelling():
    assert canonical("Perona_Malik: k=5.0, scheme=explicit,steps=3") == "perona-malik:steps=3,k=5"


def test_checking_a_spec_loads_no_numerical_library():
    code = "import sys, restore.steps.filter.spec as f; f.canonical('heat'); f.listing()\n"
    code += "print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=TIME_OUT)
    assert not {"scipy", "skimage", "numba"} & set(loaded.split())


def test_the_list_and_the_manual_follow_the_table():
    assert re.findall(r"^  (\S+)", listing(), re.MULTILINE) == list(FILTERS)
    assert markdown() in (ROOT / "docs" / "filters.md").read_text()
