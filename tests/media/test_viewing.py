"""Pictures as they should look: turned, with square pixels, and through a curve or a LUT."""

import numpy as np
import pytest
import tifffile
from clips import inline, load
from pages import DIRTY, Page

from restore import InputError
from restore.levels import stored
from restore.media import Film
from restore.media.text.lut import read_lut
from restore.media.viewing import viewable
from restore.records import Curve, Tone

CORNERS = [(r, g, b) for b in (0, 1) for g in (0, 1) for r in (0, 1)]  # red changes fastest
SWAP = "LUT_3D_SIZE 2\n" + "".join(f"{b} {g / 2} {r}\n" for r, g, b in CORNERS)


def film_of(pixels, bits):
    height, width, channels = pixels.shape
    shape = {"height": height, "width": width, "channels": channels, "bits": bits}
    colour = "rgb" if channels == 3 else "grey"
    return Film(
        kind="sequence", path="", dtype=pixels.dtype.name, colour=colour, numbers=(1,), **shape
    )


def lut_from(folder, text, encoding="utf-8"):
    (folder / "look.cube").write_bytes(text.encode(encoding))
    return read_lut(str(folder / "look.cube"))


@pytest.mark.parametrize(
    ("curve", "bits"),
    [
        (Curve("log", (95.0,) * 3, (685.0,) * 3), 10),
        (Curve("negative", (50_000.0, 30_000.0, 20_000.0), (5000.0, 2500.0, 1200.0)), 16),
        (Curve("linear", (0.0,), (40_000.0,)), 16),
    ],
)
def test_a_scan_is_shown_through_its_curve(curve, bits):
    levels, full = np.arange(12.0, 256), 2.0**bits - 1
    ends = zip(curve.blacks, curve.whites, strict=True)
    pixels = np.dstack([stored(levels, curve.encoding, *each) for each in ends])
    pixels = pixels.round().astype(np.uint16)
    film = film_of(pixels, bits)
    shown = viewable(film, Tone(0, full, full, film.colour, curve=curve), pixels)
    assert np.abs(shown[0] - levels[:, None]).max() <= 1


@pytest.mark.parametrize(
    ("text", "encoding", "expected"),
    [
        (SWAP, "utf-8", (204, 51, 51)),
        ('# é\r\nTITLE "1 2 3"\r\n\r\n' + SWAP.replace("\n", " \r\n"), "utf-16", (204, 51, 51)),
        ("DOMAIN_MIN 0 0 0\nDOMAIN_MAX 1 2 4\n" + SWAP, "utf-8-sig", (51, 26, 51)),
        ("LUT_1D_SIZE 2\n1 1 0\n0 0 1\n", "utf-8", (204, 153, 204)),
        # Resolve's shaper, before the cube.
        (SWAP.replace("\n", "\nLUT_1D_SIZE 2\n1 1 1\n0 0 0\n", 1), "utf-8", (51, 76, 204)),
    ],
)
def test_a_lut_takes_the_code_values(tmp_path, text, encoding, expected):
    pixels = np.rint(1023 * np.array([[[0.2, 0.4, 0.8]]])).astype(np.uint16)
    lut = lut_from(tmp_path, text, encoding)
    shown = viewable(film_of(pixels, 10), Tone(95, 685, 1023, "rgb"), pixels, lut)
    assert shown[0, 0].tolist() == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no LUT_3D_SIZE"),
        (SWAP[:-8], "has 7 rows, and its size needs 8"),
        (SWAP.replace("0.5", "0,5"), "line 4: has '0 0,5 0'"),
        (SWAP.replace("0.5", "nan"), "line 4"),
        ("LUT_3D_SIZE 256\n", "the range is 2 to 65"),
        ("DOMAIN_MAX 1 0 1\n" + SWAP, "is empty"),
    ],
)
def test_a_bad_lut_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"look.cube: .*{cause}"):
        lut_from(tmp_path, text)


def test_a_sideways_squeezed_negative_in_the_page_and_in_a_comparison(browser, tmp_path):
    source, reel, look = tmp_path / "in", tmp_path / "out.reel", tmp_path / "look.cube"
    source.mkdir()
    for number, frame in enumerate(255 - DIRTY[1:4]):
        tags = {"resolution": (100, 200), "extratags": [(274, "H", 1, 6)]}  # turn clockwise
        tifffile.imwrite(source / f"{number}.tif", frame, **tags)
    inline("run", source, "-o", tmp_path / "out", "--encoding", "negative")
    line = "export", reel, tmp_path / "pairs", "--what", "compare"
    inline(*line)
    pair = load(tmp_path / "pairs")[1, ..., 0]
    assert pair.shape == (2 * 131, 2 * 97)
    assert pair[2 * 60, 96 - 40] < 30 < pair[2 * 60, 97 + 96 - 40]
    look.write_text(SWAP)
    inline(*line, "--lut", look)
    assert load(tmp_path / "pairs")[1, 2 * 60, 96 - 40].tolist() == pytest.approx(
        [250, 125, 250], abs=1
    )
    with pytest.raises(InputError, match="goes with --what compare"):
        inline("export", reel, tmp_path / "out", "--lut", look)

    inline("report", reel, "--lut", look)
    page = Page(browser, (tmp_path / "out.report/index.html").as_uri() + "#1")
    page.press("2")
    (x, y), (right, down) = page.spot(40, 60), np.subtract(page.spot(10, 90), page.spot(40, 60))
    assert down == pytest.approx(2 * right, abs=3) and min(x, y, right) > 0
    assert page.seen(40, 60) == pytest.approx([250, 125, 250], abs=1)
    page.press("p")
    page.drag((20, 30), (20, 70))
    (stroke,) = page.ask("corrections.pending()")
    points = np.array(stroke["path"][1:].split(), int)
    assert points == pytest.approx([30, 20, 70, 20], abs=1)
    browser.execute_script("localStorage.clear()")
