"""Problems from a seed, which anyone can repeat."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image

from problems import Array, Problem


def between(name: str, x: Array, y: Array, cost: str, epsilon: float) -> Problem:
    """Equal weights, on points rounded so that f32 holds them exactly."""
    x, y = (points.astype(np.float32).astype(np.float64) for points in (x, y))
    a, b = (np.full(len(points), 1.0 / len(points)) for points in (x, y))
    return Problem(name, (x, y), a, b, cost, epsilon)


def blobs(count: int, dimension: int, seed: int | Generator) -> Array:
    """Points around five centres in the unit cube."""
    random = np.random.default_rng(seed)
    centres = random.uniform(size=(5, dimension))[random.integers(5, size=count)]
    return np.asarray(centres + random.normal(scale=0.1, size=(count, dimension)))


def colours(photo: Path, count: int) -> Array:
    """Random pixels in the unit cube, each spread over its 8-bit cell so that none repeats."""
    with Image.open(photo) as image:
        pixels = np.asarray(image.convert("RGB")).reshape(-1, 3)
    random = np.random.default_rng(0)
    return np.asarray((random.choice(pixels, count) + random.uniform(size=(count, 3))) / 256.0)


def smooth(random: Generator) -> Problem:
    """Overlapping blobs at a moderate ε, which plain scaling solves quickly."""
    return between("blobs", blobs(1000, 3, random), blobs(1000, 3, random), "sqeuclidean", 0.02)


def ring(random: Generator) -> Problem:
    """A square onto a ring, by the distance itself."""
    angles, radii = random.uniform(0.0, 2 * np.pi, 1500), random.normal(0.4, 0.03, (1500, 1))
    y = radii * np.column_stack([np.cos(angles), np.sin(angles)])
    return between("ring", random.uniform(-0.5, 0.5, (1500, 2)), y, "euclidean", 0.01)


def clusters(random: Generator) -> Problem:
    """Both sides share six tight clusters, whose masses differ by chance: thin flows must cross."""
    centres = random.uniform(size=(6, 2))
    x, y = (random.normal(random.choice(centres, count), 0.03) for count in (900, 1100))
    return between("clusters", x, y, "sqeuclidean", 0.005)


def outliers(random: Generator) -> Problem:
    """Two Gaussians, with one point in fifty spread five times as wide."""
    x, y = random.normal(scale=0.2, size=(2, 800, 3))
    x[::50] *= 5.0
    y[::50] *= 5.0
    return between("outliers", x, y + 0.2, "sqeuclidean", 0.01)


def ties(random: Generator) -> Problem:
    """Small integers, so that points repeat and costs tie."""
    x, y = random.integers(10, size=(1000, 3)), random.binomial(9, 0.4, size=(1000, 3))
    return between("ties", x.astype(np.float64), y.astype(np.float64), "cityblock", 0.2)


def matching(random: Generator) -> Problem:
    """A cloud and its shuffled, slightly moved copy: the plan is close to a permutation."""
    x = random.uniform(size=(500, 3))
    y = random.permutation(random.normal(x, 0.02))
    return between("matching", x, y, "sqeuclidean", 0.002)


def wide(random: Generator) -> Problem:
    """Like embeddings: 256 coordinates that mostly follow 16 hidden ones."""
    basis = random.normal(size=(16, 256))
    x, y = (random.normal(random.normal(mean, size=(1000, 16)) @ basis) for mean in (0.0, 0.3))
    return between("wide", x, y, "cosine", 0.02)


def uneven(random: Generator) -> Problem:
    """Log-normal weights on sides of different sizes, at a sharp ε."""
    x, y = (random.uniform(size=(count, 2)) for count in (1200, 600))
    a, b = (random.lognormal(size=len(points)) for points in (x, y))
    return replace(between("uneven", x, y, "sqeuclidean", 0.0005), a=a / a.sum(), b=b / b.sum())


def problems() -> list[Problem]:
    recipes = (smooth, ring, clusters, outliers, ties, matching, wide, uneven)
    return [recipe(np.random.default_rng(seed)) for seed, recipe in enumerate(recipes)]
