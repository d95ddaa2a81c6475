"""Checks that OpenColorIO, given our .cube file, reproduces our picture.

    python benches/color/ocio.py target/release/sinkhorn [IMAGE REFERENCE]

Needs numpy, pillow, tifffile and opencolorio. Without pictures it makes two, which reach every part
of the table. It also stores them in other ranges. Exits with status 1 if any sample is off by more
than 1.5 levels, or if HDR is off by more than 1% on average.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import PyOpenColorIO as ocio
import tifffile
from numpy.typing import NDArray
from PIL import Image

Floats = NDArray[np.float32]

MOST_LEVELS = 1.5
MOST_PERCENT = 1.0
SETTINGS: list[list[str]] = [
    [],
    ["--strength", "0.6", "--lattice", "17"],
    ["--rho", "0.1", "--lattice", "40"],
]
RANGES: dict[str, Callable[[Floats], NDArray[Any]]] = {
    "12 bits in 16": lambda colors: (4095 * colors).round().astype(np.uint16),
    "floats from -1 to 1": lambda colors: 2 * colors - 1,
    "HDR": lambda colors: 2 ** (12 * colors**3 - 6),
}


def make_pictures(folder: Path) -> list[Path]:
    random = np.random.default_rng(0)
    shape = (400, 600, 3)
    # The reference differs in every channel, so a table with its axes in the wrong order fails.
    pictures = {
        "image.png": random.beta(0.8, 0.8, shape),
        "reference.png": random.beta((4, 2, 1), (1, 3, 5), shape),
    }
    for name, colors in pictures.items():
        Image.fromarray((255 * colors).round().astype(np.uint8)).save(folder / name)
    return [folder / name for name in pictures]


def read(path: Path) -> Floats:
    with Image.open(path) as image:
        return np.array(image.convert("RGB"), dtype=np.float32) / np.float32(255)


def read_tiff(path: Path) -> Floats:
    samples = tifffile.imread(path)
    white = 1 if samples.dtype.kind == "f" else np.iinfo(samples.dtype).max
    return np.asarray(samples / white, dtype=np.float32)


def both_results(program: Path, pictures: list[Path], options: list[str]) -> tuple[Floats, Floats]:
    """OpenColorIO's and ours."""
    with tempfile.TemporaryDirectory() as folder:
        plain, out, cube = (Path(folder, name) for name in ("plain.tif", "out.tif", "out.cube"))
        command = [str(program.absolute()), "transfer", *map(str, pictures)]
        # Strength 0 yields the pixels as we decode them; JPEG decoders differ by a few levels.
        for more in (
            ["-o", plain, "--strength", "0", "--lattice", "2"],
            ["-o", out, "--lut", cube, *options],
        ):
            subprocess.run([*command, *map(str, more)], check=True, stdout=subprocess.DEVNULL)

        pixels = read_tiff(plain)
        table = ocio.FileTransform(str(cube), interpolation=ocio.INTERP_TETRAHEDRAL)
        ocio.Config.CreateRaw().getProcessor(table).getDefaultCPUProcessor().applyRGB(pixels)
        return pixels, read_tiff(out)


def agrees(name: str, theirs: Floats, ours: Floats) -> bool:
    if name == "HDR":
        # The file's values are interpolated as they are, and ours as their logarithms.
        percent = 100 * np.abs(theirs / ours - 1)
        print(f"{percent.mean():.2f}% on average and {percent.max():.1f}% at most, with {name}")
        return bool(percent.mean() <= MOST_PERCENT)
    levels = 255 * np.abs(theirs - ours).max()
    print(f"{levels:.3f} levels at most, with {name}")
    return bool(levels <= MOST_LEVELS)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path)
    parser.add_argument("pictures", type=Path, nargs="*")
    args = parser.parse_args()
    if len(args.pictures) not in (0, 2):
        parser.error("give an image and a reference, or neither")

    with tempfile.TemporaryDirectory() as folder:
        pictures = args.pictures or make_pictures(Path(folder))
        verdicts = [
            agrees(
                " ".join(options) or "the defaults", *both_results(args.program, pictures, options)
            )
            for options in SETTINGS
        ]
        for name, store in RANGES.items():
            stored = [Path(folder, f"{index}.tif") for index in range(2)]
            for picture, path in zip(pictures, stored, strict=True):
                tifffile.imwrite(path, store(read(picture)), photometric="rgb")
            reference = stored[1] if name == "HDR" else pictures[1]
            verdicts.append(agrees(name, *both_results(args.program, [stored[0], reference], [])))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
