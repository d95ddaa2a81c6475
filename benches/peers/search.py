"""Finds each peer's best: the settings, and the fewest iterations that reach a tolerance."""

import math
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from problems import Potentials, Problem

# From points to potentials, in a given number of iterations.
Run = Callable[[int], Potentials]

# A setting is given up at this many times the fastest one of its column so far.
PATIENCE = 1.25
MOST_ITERATIONS = 50_000
SLOW = "too slow"


class SelfStopping(ABC):
    """A run that ends early once it is safely within the tolerance."""

    # The last run's own measure of its error, at the start and after each iteration.
    history: list[float]

    @abstractmethod
    def __call__(self, iterations: int) -> Potentials: ...


@dataclass(frozen=True)
class Setting:
    peer: str
    name: str
    # None where the peer lacks the problem's cost.
    prepare: Callable[[Problem], Run | None]
    # Iterations come in multiples of this.
    step: int = 1
    # Settings of one engine take the same time for an iteration, and share their first ten.
    engine: str | None = None
    # Settings of one recurrence have the same iterates, but for rounding.
    recurrence: str | None = None

    @property
    def label(self) -> str:
        return f"{self.peer}, {self.name}"


@dataclass(frozen=True)
class Timing:
    """`seconds` is None if the tolerance was not reached; `note` then says why."""

    label: str
    seconds: float | None
    iterations: int = 0
    # The least that was seen, if the tolerance was not reached.
    error: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Probe:
    iterations: int
    seconds: float
    error: float
    # Of the potentials: equal sums show a solver that no longer moves.
    checksum: float = math.nan


def timed(run: Run, iterations: int) -> tuple[float, Potentials]:
    start = time.perf_counter()
    potentials = run(iterations)
    return time.perf_counter() - start, potentials


@dataclass
class Search:
    """What one setting shows about its engine and its recurrence spares later ones their runs."""

    problem: Problem
    tolerance: float
    # The seconds that a solve may take.
    longest: float
    # Seconds an iteration by engine, and iterations to the tolerance by recurrence.
    paces: dict[str | None, float] = field(default_factory=dict)
    counts: dict[str | None, int] = field(default_factory=dict)
    broken: set[str] = field(default_factory=set)
    attempts: list[tuple[Setting, Timing]] = field(default_factory=list)

    def column(self, settings: list[Setting]) -> list[Timing]:
        """Every setting's result, the fastest first."""
        limit, timings = self.longest, []
        for setting in settings:
            timing = self.attempt(setting, limit)
            limit = min(limit, PATIENCE * (timing.seconds or math.inf))
            timings.append(timing)
            self.attempts.append((setting, timing))
            print(f"  {timing}", file=sys.stderr)
        return sorted(timings, key=lambda t: (t.seconds or math.inf, t.error or math.inf))

    def attempt(self, setting: Setting, limit: float) -> Timing:
        if setting.engine in self.broken:
            return Timing(setting.label, None, note="breaks down")
        if self.fewest(setting.recurrence) * self.paces.get(setting.engine, 0.0) > limit:
            return Timing(setting.label, None, note=SLOW)
        run = setting.prepare(self.problem)
        if run is None:
            return Timing(setting.label, None, note="lacks the cost")
        run(setting.step)  # Compiles.

        probes, note = self.climb(setting, run, limit)
        if note and isinstance(run, SelfStopping):
            # Near its floor the error wanders, and may have passed on the way.
            count = int(np.argmin(np.nan_to_num(run.history, nan=np.inf)))
            if run.history[count] <= self.tolerance:
                probes.append(self.probe(run, count))
        if probes[-1].error > self.tolerance:
            least = min(probe.error for probe in probes)
            error = least if least < math.inf else None
            return Timing(setting.label, None, probes[-1].iterations, error, note)
        if isinstance(run, SelfStopping):
            best = self.trim(run, probes[-1])
        else:
            best = self.narrow(run, setting.step, probes)
        if setting.recurrence:
            self.counts[setting.recurrence] = best.iterations
        repeats = [timed(run, best.iterations)[0] for _ in range(min(4, int(0.4 / best.seconds)))]
        return Timing(setting.label, min([best.seconds, *repeats]), best.iterations, best.error)

    def fewest(self, recurrence: str | None) -> int:
        """The iterations that a recurrence is known to need.

        A run that fell short counts only if its engine has passed: else rounding may be to blame.
        """
        if recurrence in self.counts:
            return self.counts[recurrence]
        sound = {setting.engine for setting, timing in self.attempts if timing.seconds} - {None}
        short = [
            timing.iterations
            for setting, timing in self.attempts
            if setting.recurrence == recurrence and setting.engine in sound and timing.note == SLOW
        ]
        return max(short, default=0)

    def probe(self, run: Run, iterations: int) -> Probe:
        seconds, potentials = timed(run, iterations)
        if not all(np.isfinite(side).all() for side in potentials):
            return Probe(iterations, seconds, math.inf)
        checksum = sum(float(np.abs(side).sum()) for side in potentials)
        return Probe(iterations, seconds, self.problem.error(potentials), checksum)

    def climb(self, setting: Setting, run: Run, limit: float) -> tuple[list[Probe], str]:
        """Ever longer runs until one passes, and otherwise the reason why none does."""
        probes, count = [], 10
        known = self.counts.get(setting.recurrence, 0)
        while True:
            last = self.probe(run, count)
            # More tries keep a hiccup of the machine from ending the search.
            for _ in range(min(3, int(0.3 / last.seconds))):
                if last.seconds > 0.9 * limit:
                    last = replace(last, seconds=min(last.seconds, timed(run, count)[0]))
            probes.append(last)
            if setting.engine:
                # Setting up weighs on a short run, so allow that it took half.
                pace = last.seconds / (count + 10)
                self.paces[setting.engine] = min(pace, self.paces.get(setting.engine, pace))
            if last.error <= self.tolerance:
                return probes, ""
            if last.error == math.inf:
                if setting.engine and len(probes) == 1:
                    self.broken.add(setting.engine)
                return probes, "breaks down"
            if (
                len(probes) > 1 and last.checksum == probes[-2].checksum
            ) or count >= MOST_ITERATIONS:
                return probes, "stalls"
            if last.seconds > 0.9 * limit:
                return probes, SLOW
            affordable = 1.1 * count * limit / last.seconds
            wanted = known if known > count else 4 * count
            if isinstance(run, SelfStopping):
                # Its later iterations can cost far more than the first, and cannot be interrupted.
                wanted = 3 * count
            elif known <= count and len(probes) > 1:
                guess = self.crossing(probes[-2], last)
                wanted = min(2 * wanted, round(1.2 * min(guess, wanted * 2)))
            count = min(round_up(min(wanted, affordable), setting.step), MOST_ITERATIONS)

    def narrow(self, run: Run, step: int, probes: list[Probe]) -> Probe:
        """The fewest iterations that pass, to within a step or 4%."""
        passing = probes[-1]
        failing = probes[-2] if len(probes) > 1 else Probe(0, 0.0, 2.0)
        interpolate = True
        while (gap := passing.iterations - failing.iterations) > (
            slack := max(step, passing.iterations // (25 * step) * step)
        ):
            middle = failing.iterations + gap / 2
            guess = self.crossing(failing, passing) if interpolate else middle
            count = round_up(min(guess, passing.iterations - slack), step)
            probe = self.probe(run, max(count, failing.iterations + slack))
            if probe.error <= self.tolerance:
                passing = probe
            else:
                failing = probe
            # Bisection follows any guess that did less well than it would have.
            interpolate = not interpolate or passing.iterations - failing.iterations <= gap / 2
        return passing

    def trim(self, run: SelfStopping, passing: Probe) -> Probe:
        """Stops where the run's history, scaled to the checked error, first meets the tolerance."""
        history = run.history
        passing = replace(passing, iterations=len(history) - 1)
        for margin in (1.0, 0.7):
            enough = margin * self.tolerance * history[-1] / max(passing.error, sys.float_info.min)
            count = next((k for k, error in enumerate(history) if error <= enough), len(history))
            if count > 0.96 * passing.iterations:
                break
            if (probe := self.probe(run, count)).error <= self.tolerance:
                return probe
        return passing

    def crossing(self, early: Probe, late: Probe) -> float:
        """Where an error that falls geometrically through both probes meets the tolerance."""
        if not 0.0 < late.error < early.error < math.inf:
            return math.inf
        share = math.log(early.error / self.tolerance) / math.log(early.error / late.error)
        return early.iterations + share * (late.iterations - early.iterations)


def round_up(count: float, step: int) -> int:
    return math.ceil(count / step) * step


def time_of_iteration(setting: Setting, problem: Problem) -> float | None:
    """The difference between a long and a short run, which leaves out their setting up."""
    run = setting.prepare(problem)
    if run is None:
        return None
    run(1)  # Compiles.
    short, long = (min(timed(run, count)[0] for _ in range(2)) for count in (1, 3))
    return (long - short) / 2
