"""Compares sinkhorn-wgpu with its peers, as docs/performance.md describes.

    pip install -r benches/peers/requirements.txt
    python benches/peers/run.py                             # everything
    python benches/peers/run.py --only 1e-4                 # one table: 1e-4, 1e-9, dense or large
    python benches/peers/run.py --only 1e-4 1e-9 --reuse    # again, without the search

It prints Markdown tables, and leaves them with the plot and the raw results in --out.
"""

import argparse
import dataclasses
import json
import os
import sys
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import generated
import ours
import plot
import problems
import report
import roster
from findings import Findings
from problems import Problem
from race import race
from search import Search, time_of_iteration

DENSE_POINTS = 16_384
# Points a side, and an ε that suits them.
LARGE = [(100_000, 1e-3), (1_000_000, 1e-4)]
LARGE_TOLERANCE = 1e-3

Record = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Bench:
    worker: ours.Worker
    gpu: bool
    photos: list[Path] | None
    findings: Findings
    reuse: bool

    @property
    def backend(self) -> str:
        return "gpu" if self.gpu else "cpu"

    def solve(self, case: str, problem: Problem, table: roster.Table) -> Record:
        columns = roster.columns(table, self.gpu)
        search, found = Search(problem, table.tolerance, table.longest), {}
        for column, settings in columns.items():
            terms = {
                "problem": problem.digest(),
                "settings": [setting.label for setting in settings],
                "longest": table.longest,
                "gpu": self.gpu,
            }
            timings = self.findings.recall(f"{case}/{column}", terms) if self.reuse else None
            if timings is None:
                timings = search.column(settings)
                self.findings.keep(f"{case}/{column}", terms, timings)
            found[column] = timings
        return race(problem, table, self.worker, self.backend, columns, found) | {
            "part": table.name,
            "problem": problem.describe(),
            "longest": table.longest,
            "missing": [peer for peer in table.peers if not roster.installed(peer)],
        }

    def dense(self) -> Record:
        problem = unscreened(DENSE_POINTS)
        peers = {setting.label: time_of_iteration(setting, problem) for setting in roster.dense()}
        own = {backend: self.worker.iteration(problem, backend, 8) for backend in ("cpu", "gpu")}
        return {"part": "dense", "pairs": DENSE_POINTS**2, "ours": own, "peers": peers}

    def large(self, count: int, epsilon: float, backend: str) -> Record:
        if self.photos:
            x, y = (generated.colours(photo, count) for photo in self.photos)
        else:
            x, y = (generated.blobs(count, 3, seed) for seed in (1, 2))
        problem = generated.between("large", x, y, "sqeuclidean", epsilon)
        own = self.worker.solve(problem, backend, LARGE_TOLERANCE, runs=1)
        if own["error"] > LARGE_TOLERANCE:
            sys.exit(f"sinkhorn-wgpu left an error of {own['error']:.2e}, over {LARGE_TOLERANCE}")
        # Scaling up from a size whose points still fit the cache can only shorten the yardstick.
        dense = self.worker.iteration(unscreened(DENSE_POINTS), backend, 8)
        dense *= (count / DENSE_POINTS) ** 2
        return {"part": "large", "points": count, "epsilon": epsilon, "ours": own, "dense": dense}


def unscreened(count: int) -> Problem:
    """At this ε every pair carries mass, so none can be skipped."""
    x, y = (generated.blobs(count, 3, seed) for seed in (1, 2))
    return generated.between("dense", x, y, "sqeuclidean", 1.0)


def problem_sets(folders: list[Path]) -> dict[str, list[Problem]]:
    """The generated problems, and each folder's under its own name."""
    sets = {"generated": generated.problems()}
    for folder in folders:
        name = folder.resolve().name
        if name in sets:
            sys.exit(f"two sets of problems are named {name}; rename {folder}")
        try:
            sets[name] = problems.from_folder(folder)
        except (OSError, LookupError, ValueError) as error:
            sys.exit(f"cannot read the problems in {folder}: {error!r}")
    return sets


def cases(bench: Bench, sets: dict[str, list[Problem]]) -> dict[str, Callable[[], Record]]:
    found: dict[str, Callable[[], Record]] = {}
    for table in (roster.LOOSE, roster.TIGHT):
        for group, members in sets.items():
            for problem in members:
                case = f"{table.name}/{group}/{problem.name}"
                found[case] = partial(bench.solve, case, problem, table)
    found["dense"] = bench.dense
    for backend in ("cpu", "gpu"):
        # A GPU in software would take an hour over the largest.
        for count, epsilon in LARGE if backend == bench.backend else LARGE[:1]:
            found[f"large/{backend}/{count:.0e}"] = partial(bench.large, count, epsilon, backend)
    return found


def matches(case: str, pattern: str) -> bool:
    return fnmatchcase(f"{case}/", f"{pattern.rstrip('/')}/*")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--problems",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FOLDER",
        help=problems.from_folder.__doc__,
    )
    parser.add_argument("--photos", type=Path, nargs=2, help="the large clouds take their colours")
    parser.add_argument("--gpu", action="store_true", help="race on the GPU; the peers need CUDA")
    parser.add_argument(
        "--only",
        nargs="*",
        metavar="CASES",
        help="run these, such as 1e-9, 1e-4/generated or '*/*/ties'; keep the others' results",
    )
    parser.add_argument(
        "--reuse",
        action="store_true",
        help="take the peers' best settings and iterations from --out, where it has them",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("target/peers"), help="default: %(default)s"
    )
    parser.add_argument("--worker", type=Path, help="a built `speed` bench; default: build it")
    arguments = parser.parse_args()

    if not arguments.gpu:
        os.environ |= {"CUDA_VISIBLE_DEVICES": "", "JAX_PLATFORMS": "cpu"}
    # The peers share one GPU, of which JAX would take most.
    os.environ |= {
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        "PYKEOPS_VERBOSE": "0",
        "KEOPS_VERBOSE": "0",
    }
    sets = problem_sets(arguments.problems)
    if arguments.worker and not arguments.worker.is_file():
        parser.error(f"there is no program {arguments.worker}")
    worker = ours.Worker((arguments.worker or ours.build()).resolve())
    findings = Findings(arguments.out / "search.json")
    known = cases(Bench(worker, arguments.gpu, arguments.photos, findings, arguments.reuse), sets)
    patterns = ["*"] if arguments.only is None else arguments.only
    for pattern in patterns:
        if not any(matches(name, pattern) for name in known):
            parser.error(f"no case matches {pattern}; there are {', '.join(known)}")

    arguments.out.mkdir(parents=True, exist_ok=True)
    saved = arguments.out / "results.json"
    keeps = arguments.only is not None and saved.exists()
    results: dict[str, Record] = json.loads(saved.read_text()) if keeps else {}
    for name, case in known.items():
        if any(matches(name, pattern) for pattern in patterns):
            print(name, file=sys.stderr)
            results[name] = case()
            saved.write_text(json.dumps(results, indent=1))
    results = {name: results[name] for name in known if name in results} | results
    text = report.tables(results)
    (arguments.out / "report.md").write_text(text, encoding="utf-8")
    plot.draw(results, arguments.out / "peers.svg")
    print(text)


if __name__ == "__main__":
    main()
