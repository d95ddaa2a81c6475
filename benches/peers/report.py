"""Results as Markdown tables."""

from collections.abc import Callable
from statistics import geometric_mean
from typing import Any

from search import SLOW

Record = dict[str, Any]
Results = dict[str, Record]

LEGEND = """\
Times are in milliseconds, with iterations in brackets. A solver that missed the tolerance shows the
least error that was checked, and that problem is left out of the mean. Stock peers are as published;
the tuned one is OTT-JAX with a subclass of ours. `emd` solves another problem: that without ε.
"""


def table(columns: list[str], rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (columns, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(columns), *lines[1:]]) + "\n"


def figure(value: float) -> str:
    """Two or three digits."""
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def part(results: Results, name: str) -> Results:
    return {key.split("/", 1)[-1]: found for key, found in results.items() if found["part"] == name}


def sets(records: Results) -> dict[str, Results]:
    found: dict[str, Results] = {}
    for key, record in records.items():
        group, name = key.split("/", 1)
        found.setdefault(group, {})[name] = record
    return found


def outcome(record: Record, column: str) -> str:
    """Milliseconds and iterations, or how the column missed the tolerance."""
    result = record.get(column)
    if result is None:
        return "not installed"
    if result["passed"]:
        count = f" ({result['iterations']:,})" if "iterations" in result else ""
        warning = ", **disturbed: run again**" if result.get("disturbed") else ""
        return figure(1e3 * result["seconds"]) + count + warning
    error = "" if result["error"] is None else f" at {result['error']:.1e}"
    if column == "ours":
        return f"**fails**{error} ({result.get('status', 'unknown')})"
    note = result.get("note") or "fails"
    return (f"over {record['longest']:g} s," if note == SLOW else note) + error


def setting(record: Record, column: str) -> str:
    return str(record[column]["label"]) if record.get(column, {}).get("passed") else ""


def ratio(record: Record, *columns: str) -> float | None:
    """The time of the fastest of these columns over ours, if both reached the tolerance."""
    times = [record[c]["seconds"] for c in columns if record.get(c, {}).get("passed")]
    return min(times) / record["ours"]["seconds"] if times and record["ours"]["passed"] else None


def ratios(records: Results, *columns: str) -> list[str]:
    """A cell for each problem, and one for the geometric mean."""
    values = [ratio(record, *columns) for record in records.values()]
    known = [value for value in values if value]
    mean = f"**{figure(geometric_mean(known))}**" if known else ""
    if 0 < len(known) < len(values):
        mean += f" ({len(known)} of {len(values)})"
    return [*(figure(value) if value else "" for value in values), mean]


def cells(records: Results, write: Callable[[Record, str], str], column: str) -> list[str]:
    return [*(write(record, column) for record in records.values()), ""]


def comparison(records: Results, peers: list[tuple[str, list[str]]]) -> str:
    columns = [
        ("problem", [*records, "geometric mean"]),
        ("size, cost, ε", [*(record["problem"] for record in records.values()), ""]),
        ("sinkhorn-wgpu", cells(records, outcome, "ours")),
        *peers,
    ]
    rows = [list(row) for row in zip(*(column for _, column in columns), strict=True)]
    text = table([title for title, _ in columns], rows)
    if missing := sorted({peer for record in records.values() for peer in record["missing"]}):
        text += f"\nNot installed, and so left out: {', '.join(missing)}.\n"
    return text


def loose(records: Results) -> str:
    columns = []
    for kind in ("stock", "tuned"):
        columns += [
            (f"fastest {kind} peer", cells(records, outcome, kind)),
            ("its setting", cells(records, setting, kind)),
            (f"{kind} / ours", ratios(records, kind)),
        ]
    return comparison(records, [*columns, ("either / ours", ratios(records, "stock", "tuned"))])


def tight(records: Results) -> str:
    columns = [
        ("RegOT `sinkhorn_ssns`", cells(records, outcome, "ssns")),
        ("RegOT `sinkhorn_splr`", cells(records, outcome, "splr")),
        ("faster RegOT / ours", ratios(records, "ssns", "splr")),
        ("POT `emd`, unregularised", cells(records, outcome, "emd")),
        ("`emd` / ours", ratios(records, "emd")),
    ]
    return comparison(records, columns)


def dense(records: Results) -> str:
    record = records["dense"]
    own = {f"sinkhorn-wgpu, `{backend}`": time for backend, time in record["ours"].items()}
    rows = [
        [name, figure(1e3 * seconds), figure(record["pairs"] / seconds / 1e9)]
        + [figure(seconds / time) for time in own.values()]
        for name, seconds in (own | record["peers"]).items()
    ]
    columns = ["solver", "ms an iteration", "10⁹ entries a second"]
    return table(columns + [f"time over `{backend}`'s" for backend in record["ours"]], rows)


def large(records: Results) -> str:
    rows = [
        [
            f"`{name.split('/')[0]}`",
            f"{record['points']:,}",
            f"{record['epsilon']:g}",
            str(record["ours"]["iterations"]),
            figure(record["ours"]["seconds"]),
            figure(record["ours"]["seconds"] / record["dense"]),
            f"{record['ours']['error']:.1e}",
            figure(record["ours"]["memory"]) if record["ours"]["memory"] else "unknown",
        ]
        for name, record in records.items()
    ]
    columns = ["backend", "points a side", "ε", "iterations", "seconds", "in dense iterations"]
    return table([*columns, "checked error", "peak MiB"], rows)


def tables(results: Results) -> str:
    devices = {record["ours"].get("device") for record in results.values()} - {None}
    sections = [f"Devices: {'; '.join(sorted(devices))}\n"]
    if part(results, "1e-4") or part(results, "1e-9"):
        sections.append(LEGEND)
    for name, compare in (("1e-4", loose), ("1e-9", tight)):
        for group, records in sets(part(results, name)).items():
            sections.append(f"## To a marginal error of {name}: {group}\n\n{compare(records)}")
    for name, title, write in (
        ("dense", "A dense iteration", dense),
        ("large", "Large clouds", large),
    ):
        if records := part(results, name):
            sections.append(f"## {title}\n\n{write(records)}")
    return "\n".join(sections)
