#!/usr/bin/env python3
"""Draw the most repaired frame of a clip: before, its mask, and after, side by side."""

import argparse
import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

PANEL_WIDTH = 640  # px; smaller frames are enlarged by a whole factor, so that grain stays sharp
GAP, CAPTION, LETTERS = 8, 40, 22  # px between the panels, above them, and of the lettering
BACKGROUND, INK = (32, 32, 32), (235, 235, 235)


def load(path: Path) -> Image.Image:
    """A frame as 8-bit RGB."""
    with Image.open(path) as image:
        if image.mode.startswith("I;16"):  # Pillow would clip these to white
            return Image.fromarray((np.asarray(image) >> 8).astype(np.uint8)).convert("RGB")
        return image.convert("RGB")


def change(before: Path, after: Path) -> int:
    """The sum of absolute differences between two frames."""
    return int(np.abs(np.asarray(load(before), np.int16) - np.asarray(load(after))).sum())


def side_by_side(panels: dict[str, Image.Image]) -> Image.Image:
    """Pictures of one size in a row, each under its caption."""
    width, height = next(iter(panels.values())).size
    factor = max(PANEL_WIDTH // width, 1)
    width, height = factor * width, factor * height
    sheet = Image.new(
        "RGB", (len(panels) * (width + GAP) + GAP, CAPTION + height + GAP), BACKGROUND
    )
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(LETTERS)
    for index, (caption, panel) in enumerate(panels.items()):
        left = GAP + index * (width + GAP)
        sheet.paste(panel.resize((width, height), Image.Resampling.NEAREST), (left, CAPTION))
        pen.text((left, GAP), caption, fill=INK, font=font)
    return sheet


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("before", "masks", "after"):
        parser.add_argument(name, type=Path, help="a folder of PNG frames")
    parser.add_argument("picture", type=Path, help="the file to write")
    options = parser.parse_args()

    folders = (options.before, options.masks, options.after)
    clips = [sorted(folder.glob("*.png")) for folder in folders]
    for folder, clip in zip(folders, clips, strict=True):
        if not clip or len(clip) != len(clips[0]):
            parser.error(f"{folder} has {len(clip)} PNG frames; all three need the same, above 0")
    try:
        before, mask, after = max(zip(*clips, strict=True), key=lambda row: change(row[0], row[2]))
        marked = np.asarray(load(mask)).any(axis=2)
        panels = {
            f"Before: {before.name}": load(before),
            f"Mask: {marked.mean():.1%} of the pixels": Image.fromarray(marked),
            "After": load(after),
        }
        side_by_side(panels).save(options.picture)
    except (OSError, ValueError) as error:
        sys.exit(f"before_after: {error}")


if __name__ == "__main__":
    main()
