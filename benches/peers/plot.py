"""The table at 1e-4 as a picture."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from report import Results, part

MARKS = {
    "ours": ("sinkhorn-wgpu", "o", "#0072b2"),
    "tuned": ("tuned OTT-JAX", "^", "#009e73"),
    "stock": ("fastest stock peer", "s", "#e69f00"),
}


def draw(results: Results, path: Path) -> None:
    records = part(results, "1e-4")
    if not records:
        return
    picture = Figure(figsize=(7.5, 1.3 + 0.28 * len(records)), layout="constrained")
    axes = picture.subplots()
    for column, (label, marker, colour) in MARKS.items():
        timings = [record.get(column, {}) for record in records.values()]
        if points := [(1e3 * t["seconds"], i) for i, t in enumerate(timings) if t.get("passed")]:
            times, rows = zip(*points, strict=True)
            axes.plot(times, rows, marker, color=colour, label=label)
    axes.set_yticks(range(len(records)), [name.removeprefix("generated/") for name in records])
    axes.invert_yaxis()
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("milliseconds to a checked marginal error of 10⁻⁴")
    axes.grid(color="0.9")
    picture.legend(loc="outside upper center", ncols=len(MARKS), frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        picture.savefig(path, metadata={"Date": None})
