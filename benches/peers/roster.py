"""The tables of the comparison, and which peers stand in each of their columns."""

import importlib.util
import sys
from dataclasses import dataclass
from functools import cache

from search import Setting

# The modules that each peer needs.
MODULES = {
    "POT": ["ot"],
    "OTT-JAX": ["ott", "jax"],
    "RegOT": ["regot"],
    "PyKeOps": ["pykeops"],
    "GeomLoss": ["geomloss", "torch"],
}


@dataclass(frozen=True)
class Table:
    name: str
    # The seconds that a peer's solve may take.
    longest: float
    peers: tuple[str, ...]

    @property
    def tolerance(self) -> float:
        return float(self.name)


LOOSE = Table("1e-4", 2.0, tuple(MODULES))
TIGHT = Table("1e-9", 5.0, ("RegOT", "POT"))


@cache
def installed(peer: str) -> bool:
    found = all(importlib.util.find_spec(name) for name in MODULES[peer])
    if not found:
        print(f"{peer} is not installed, and is left out", file=sys.stderr)
    return found


def columns(table: Table, gpu: bool) -> dict[str, list[Setting]]:
    """The quick settings go first, to set the time limit for the others."""
    if table == TIGHT:
        return {method: regot(method, table) for method in ("ssns", "splr")}
    tuned: list[Setting] = []
    stock: list[Setting] = []
    late: list[Setting] = []
    if installed("POT"):
        import with_pot

        stock += with_pot.settings("scaling", gpu)
        late += with_pot.settings("log", gpu)
    if installed("OTT-JAX"):
        import with_ott

        tuned += with_ott.tuned()
        stock += with_ott.stock()
    stock += [*regot("splr", table), *regot("ssns", table), *late, *keops()]
    if installed("GeomLoss"):
        import with_geomloss

        stock += with_geomloss.settings(gpu)
    return {"tuned": tuned, "stock": stock}


def dense() -> list[Setting]:
    """The peers that need no stored matrix."""
    if not installed("OTT-JAX"):
        return keops()
    import with_ott

    return [*with_ott.dense(), *keops()]


def regot(method: str, table: Table) -> list[Setting]:
    if not installed("RegOT"):
        return []
    import with_regot

    return with_regot.settings(method, table.tolerance)


def keops() -> list[Setting]:
    if not installed("PyKeOps"):
        return []
    import with_keops

    return with_keops.settings()
