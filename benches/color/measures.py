"""What the comparisons of colour transfer measure."""

import argparse
import io
import subprocess
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageCms
from scipy import ndimage

Pixels = NDArray[np.uint8]


def arguments(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    for name in ("program", "image", "reference"):
        parser.add_argument(name, type=Path)
    return parser.parse_args()


def read(path: Path) -> Pixels:
    """In sRGB, since values are comparable only within one space."""
    with Image.open(path) as image:
        rgb = image.convert("RGB")
        if icc := image.info.get("icc_profile"):
            profile = ImageCms.ImageCmsProfile(io.BytesIO(icc))
            ImageCms.profileToProfile(rgb, profile, ImageCms.createProfile("sRGB"), inPlace=True)
        return np.asarray(rgb)


def distance(one: Pixels, other: Pixels) -> float:
    """The RMS sliced 2-Wasserstein distance between two pictures' colours, in 8-bit levels."""
    random = np.random.default_rng(0)
    directions = random.normal(size=(512, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    first, second = (
        np.sort(directions @ random.choice(pixels.reshape(-1, 3), 50_000).T)
        for pixels in (one, other)
    )
    return float(np.sqrt(np.mean((first - second) ** 2)))


def grain_growth(original: Pixels, result: Pixels) -> float:
    """How many times the fine detail has grown in the flattest 30% of the original."""

    def energy(pixels: Pixels) -> NDArray[np.float64]:
        levels = pixels.astype(np.float64)
        return np.asarray(((levels - ndimage.gaussian_filter(levels, (4, 4, 0))) ** 2).sum(axis=2))

    before, after = energy(original), energy(result)
    activity = ndimage.uniform_filter(before, 15)
    flat = activity <= np.quantile(activity, 0.3)
    return float(np.sqrt(after[flat].mean() / before[flat].mean()))


def time_sinkhorn(program: Path, image: Path, reference: Path, out: Path, *options: str) -> float:
    start = time.perf_counter()
    command = [program.absolute(), "transfer", image, reference, "-o", out, *options]
    subprocess.run([str(part) for part in command], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start
