"""A problem, how it is read from a folder, and the check in f64 that every result must pass."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

Array = NDArray[np.float64]
Potentials = tuple[Array, Array]

METRICS = ("sqeuclidean", "euclidean", "cityblock", "cosine")
STORED = "stored"
# Up to this many pairs, the check is exact and keeps its costs.
EXACT_PAIRS = 4000**2


@dataclass(frozen=True)
class Problem:
    """Positive weights of total 1."""

    name: str
    # The two clouds, or the matrix alone if the cost is STORED.
    geometry: tuple[Array, ...]
    a: Array
    b: Array
    cost: str
    epsilon: float

    def describe(self) -> str:
        space = "" if self.cost == STORED else f"{self.geometry[0].shape[1]}-D, "
        return f"{len(self.a)} × {len(self.b)}, {space}{self.cost}, {self.epsilon:g}"

    def arrays(self) -> dict[str, Array]:
        """Each under the name of its file."""
        names = ["costs"] if self.cost == STORED else ["x", "y"]
        return dict(zip(names, self.geometry, strict=True)) | {"a": self.a, "b": self.b}

    def digest(self) -> str:
        numbers = b"".join(array.tobytes() for array in self.arrays().values())
        return hashlib.sha256(f"{self.cost} {self.epsilon}".encode() + numbers).hexdigest()

    def costs(self, transposed: bool = False) -> Array:
        """For the peers that take a matrix: in f64, in C order, and by the quickest way."""
        if self.cost == STORED:
            return np.ascontiguousarray(self.geometry[0].T if transposed else self.geometry[0])
        x, y = self.geometry[::-1] if transposed else self.geometry
        if x.shape[1] < 16 or self.cost not in ("sqeuclidean", "cosine"):
            return np.asarray(cdist(x, y, self.cost))
        if self.cost == "cosine":
            x, y = (points / np.linalg.norm(points, axis=1, keepdims=True) for points in (x, y))
            return np.asarray(1.0 - x @ y.T)
        x, y = x - x.mean(axis=0), y - x.mean(axis=0)
        return np.asarray((x * x).sum(axis=1)[:, None] + (y * y).sum(axis=1) - 2.0 * x @ y.T)

    def error(self, potentials: Potentials) -> float:
        """‖P1 − a‖₁ + ‖Pᵀ1 − b‖₁ for P = a⊗b·exp((f ⊕ g − C)/ε). Large clouds get an estimate."""
        f, g = potentials
        if self.cost == STORED or len(f) * len(g) <= EXACT_PAIRS:
            ratios = self._ratios(f, g, self._exact_costs)
            rows, columns = np.abs(ratios @ self.b - 1.0), np.abs(self.a @ ratios - 1.0)
            total = float(self.a @ rows + self.b @ columns)
        else:
            total = self._sampled_error(f, g)
        return total if np.isfinite(total) else np.inf

    def plan_error(self, plan: Array) -> float:
        rows, columns = plan.sum(axis=1) - self.a, plan.sum(axis=0) - self.b
        return float(np.abs(rows).sum() + np.abs(columns).sum())

    @cached_property
    def _exact_costs(self) -> Array:
        if self.cost == STORED:
            return self.geometry[0]
        return np.asarray(cdist(*self.geometry, self.cost))

    def _ratios(self, f: Array, g: Array, costs: Array) -> Array:
        with np.errstate(all="ignore"):
            exponents = (f[:, None] + g - costs) / self.epsilon
            return np.asarray(np.exp(np.clip(exponents, -600.0, 600.0)))

    def _sampled_error(self, f: Array, g: Array) -> float:
        """From at least 400 points a side, drawn at random."""
        sides = list(zip(self.geometry, (self.a, self.b), (f, g), strict=True))
        total = 0.0
        for (x, a, u), (y, b, v) in (sides, sides[::-1]):
            rows = np.random.default_rng(0).permutation(len(x))[: max(EXACT_PAIRS // len(y), 400)]
            for part in np.array_split(rows, -(-len(rows) * len(y) // 2**22)):
                ratios = self._ratios(u[part], v, cdist(x[part], y, self.cost)) @ b
                total += float(a[part] @ np.abs(ratios - 1.0)) * len(x) / len(rows)
        return total


def from_folder(folder: Path) -> list[Problem]:
    """expected.json maps names to an `epsilon` and a `cost`, by default sqeuclidean.
    NAME/ holds a.npy and b.npy, and costs.npy or else x.npy and y.npy."""
    index = json.loads((folder / "expected.json").read_text())
    return [
        load(name, folder / name, facts.get("cost", "sqeuclidean"), float(facts["epsilon"]))
        for name, facts in index.items()
    ]


def load(name: str, folder: Path, cost: str, epsilon: float) -> Problem:
    def read(key: str) -> Array:
        return np.asarray(np.load(folder / f"{key}.npy"), np.float64)

    a, b = read("a"), read("b")
    # The peers give points without weight no finite potential.
    rows, columns = a > 0, b > 0
    geometry: tuple[Array, ...]
    if (folder / "costs.npy").exists():
        cost, geometry = STORED, (np.ascontiguousarray(read("costs")[rows][:, columns]),)
    elif cost in METRICS:
        x, y = (points.reshape(len(points), -1) for points in (read("x"), read("y")))
        geometry = (x[rows], y[columns])
    else:
        raise ValueError(f"{name} has the unknown cost {cost}")
    return Problem(name, geometry, a[rows] / a.sum(), b[columns] / b.sum(), cost, epsilon)
