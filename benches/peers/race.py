"""Times sinkhorn-wgpu and the peers' best settings in turns, so that all meet the same load."""

import dataclasses
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import ours
import roster
from problems import Problem
from search import Run, Setting, Timing, timed

Record = dict[str, Any]
# Solves so many times, and gives the least `seconds`, the checked `error` and other facts.
Solve = Callable[[int], Record]

ROUNDS = 4
# A turn is as many solves as fit these seconds. Who has used up the budget takes no more turns.
TURN, MOST_SOLVES, BUDGET = 0.15, 10, 1.5
# The thread pools of BLAS and OpenMP spin for a while after their work.
REST = 0.1
# A column's runner-up races too, if the search found it within this factor of the winner.
CLOSE = 1.15
# A peer this much slower than in the search has met other load, which can slow threaded BLAS fifty
# times. Everyone then takes more turns, and the tables mark a time that is still as slow.
DISTURBED = 2.0


@dataclass
class Entrant:
    solve: Solve
    # The seconds that the search measured.
    expected: float = math.inf
    best: Record = field(default_factory=dict)
    spent: float = 0.0

    @property
    def disturbed(self) -> bool:
        return bool(self.best["passed"] and self.best["seconds"] > DISTURBED * self.expected)

    def take_turn(self, tolerance: float) -> None:
        if self.best and (not self.best["passed"] or (self.spent > BUDGET and not self.disturbed)):
            return
        seconds = min(self.expected, self.best.get("seconds", math.inf))
        runs = min(max(int(TURN / seconds), 1), MOST_SOLVES)
        time.sleep(REST)
        found = self.solve(runs)
        found["passed"] = found["error"] <= tolerance
        self.spent += runs * found["seconds"]
        if not self.best or not found["passed"] or found["seconds"] < self.best["seconds"]:
            self.best = found


def solve_with_peer(problem: Problem, run: Run, timing: Timing, runs: int) -> Record:
    solves = [timed(run, timing.iterations) for _ in range(runs)]
    seconds, potentials = min(solves, key=lambda solve: solve[0])
    return dataclasses.asdict(timing) | {"seconds": seconds, "error": problem.error(potentials)}


def finalists(problem: Problem, settings: list[Setting], timings: list[Timing]) -> list[Entrant]:
    entrants = []
    for timing in timings[:2]:
        if timing.seconds and timing.seconds <= CLOSE * (timings[0].seconds or 0.0):
            setting = next(setting for setting in settings if setting.label == timing.label)
            if run := setting.prepare(problem):
                run(setting.step)  # Compiles.
                solve = partial(solve_with_peer, problem, run, timing)
                entrants.append(Entrant(solve, timing.seconds))
    return entrants


def race(
    problem: Problem,
    table: roster.Table,
    worker: ours.Worker,
    backend: str,
    settings: dict[str, list[Setting]],
    found: dict[str, list[Timing]],
) -> dict[str, Record]:
    """The result of each column that has a peer, and ours."""
    entrants = {name: finalists(problem, settings[name], found[name]) for name in settings}
    entrants["ours"] = [Entrant(partial(worker.solve, problem, backend, table.tolerance))]
    if table == roster.TIGHT and roster.installed("POT"):
        import with_pot

        entrants["emd"] = [Entrant(partial(with_pot.exact, problem))]
    everyone = [entrant for column in entrants.values() for entrant in column]
    for done in range(2 * ROUNDS):
        if done >= ROUNDS and not any(entrant.disturbed for entrant in everyone):
            break
        for entrant in everyone:
            entrant.take_turn(table.tolerance)

    results = {}
    for name, column in entrants.items():
        if column:
            bests = [entrant.best | {"disturbed": entrant.disturbed} for entrant in column]
            results[name] = min(bests, key=lambda best: (not best["passed"], best["seconds"]))
        elif found[name]:
            results[name] = dataclasses.asdict(found[name][0]) | {"passed": False}
    return results
