"""Matches pandas objects by their labels. Whatever has no labels is matched by position."""

import sys
from typing import Any, TypeAlias

import numpy as np

# A pandas Index, or None.
Labels: TypeAlias = Any


def labels(value: Any, axis: int) -> Labels:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.Series | pandas.DataFrame) and axis < value.ndim:
        return value.axes[axis]
    return None


def _only_count(names: Labels) -> bool:
    return any(
        list(map(str, names)) == [str(first + place) for place in range(len(names))]
        for first in (0, 1)
    )


def _places(own: Labels, wanted: Labels) -> Any:
    """Where each wanted label is among `own`, or None unless both have the same ones, once each."""
    if len(own) != len(wanted) or not (own.is_unique and wanted.is_unique):
        return None
    places = own.get_indexer(wanted)
    return places if np.all(places >= 0) else None


def _fault(own: Labels, wanted: Labels) -> str:
    for names in (own, wanted):
        if not names.is_unique:
            return f"the label {names[names.duplicated()].tolist()[0]!r} is repeated"
    if missing := wanted[~wanted.map(str).isin(own.map(str))].tolist():
        return f"it lacks the label {missing[0]!r}"
    if spare := own[~own.map(str).isin(wanted.map(str))].tolist():
        return f"its label {spare[0]!r} belongs to nothing"
    return "its labels cannot be told apart"


def in_order(name: str, value: Any, wanted: Labels, axis: int = 0) -> Any:
    """`value`, with one axis in the order of the `wanted` labels.

    Labels that only count, such as pandas' default ones, go by position where they do not match.
    """
    own = labels(value, axis)
    if own is None or wanted is None or own.equals(wanted):
        return value
    places = _places(own, wanted)
    if places is None:
        # A table that is read from text has numbers as its rows' labels, and strings as its columns'.
        places = _places(own.map(str), wanted.map(str))
    if places is not None:
        return value.take(places, axis=axis)
    if _only_count(own) or _only_count(wanted):
        return value
    raise ValueError(f"{name}: {_fault(own, wanted)}; pass its .to_numpy() to match by position")


def in_columns(name: str, points: Any, wanted: Labels) -> Any:
    """`points`, with its coordinates in the order of the `wanted` labels.

    Other names, such as `x1` for `x0`, go by position unless that would pair a name with another.
    """
    own = labels(points, 1)
    if own is None or wanted is None:
        return points
    pairs = zip(own, wanted, strict=False)
    is_crossed = any(
        str(mine) != str(theirs) and (mine in wanted or theirs in own) for mine, theirs in pairs
    )
    return in_order(name, points, wanted, 1) if is_crossed else points


def in_cells(name: str, histogram: Any, model: Any) -> Any:
    """`histogram`, with the cells of its grid in the order of `model`'s."""
    return in_order(name, in_order(name, histogram, labels(model, 0)), labels(model, 1), 1)
