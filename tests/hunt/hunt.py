"""Hunts for structured matrices on which gramsvd breaks its contract. `make hunt` runs it.

A trial is one matrix with its options, and a case is one call on it with one kernel set. Now and
then a direct search moves a trial's levels and height so as to raise its worst share of a limit
(Higham, "Optimization by direct search in matrix computations", 1993).
"""

import argparse
import os
import sys
from collections import Counter
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from time import monotonic

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "support"))

import judge
import structured

from gramsvd._core import runtime

TYPES = ["float32"] * 3 + ["float64"] * 5 + ["complex64", "complex128"]
# The exact answers take n^3, so wide matrices are rare.
WIDTHS = {(1, 5): 15, (5, 14): 33, (14, 34): 33, (34, 70): 14, (96, 132): 4.5, (190, 260): 0.5}
LEVELS = [1, 0.1, 0.3, 1 / 3, 0.7, 1e-3, 3, np.pi]
SEARCH_EVERY, SEARCH_STEPS = 40, 24


@dataclass(frozen=True)
class Trial:
    """All else follows from the seed."""

    seed: int
    m: int
    n: int
    levels: tuple[float, ...]

    @classmethod
    def drawn(cls, seed):
        rng, shares = np.random.default_rng([seed, 0]), np.array([*WIDTHS.values()])
        n = int(rng.integers(*[*WIDTHS][rng.choice(len(shares), p=shares / shares.sum())]))
        rows = [n + 1, 2 * n + 10, 4 * n, 10 * n, 1000, 33 * n, 4200 + 4 * n]
        m = 17_000 if n < 14 and rng.random() < 0.03 else max(int(rng.choice(rows)), n + 1)
        levels = np.where(rng.random(3) < 0.7, rng.choice(LEVELS, 3), rng.random(3))
        return cls(seed, min(m, 600_000 // n), n, tuple(levels.tolist()))

    def problem(self):
        rng = np.random.default_rng([self.seed, 1])
        make = structured.GENERATORS[self.seed % len(structured.GENERATORS)]
        dtype = np.dtype(rng.choice(TYPES if self.n < 70 else TYPES[:-2]))
        center, scale, weighted = rng.random(3) < [0.4, 0.15, 0.25]
        a = structured.arranged(rng, make(rng, self.m, self.n, self.levels))
        if dtype.kind == "c":
            a = a * rng.choice([1, 1j, 0.6 + 0.8j], self.n) + 1j * a[::-1] * (rng.random() < 0.5)
        weights = structured.weights(rng, self.m, self.levels) if weighted else None
        if weighted and np.count_nonzero(weights) < self.n:
            weights += 1
        return judge.Problem(a.astype(dtype), weights, bool(center), bool(scale))

    def neighbour(self, rng):
        levels, m = list(self.levels), self.m
        if (which := rng.integers(4)) < 3:
            levels[which] *= float(1 + rng.choice([1e-12, 1e-3, 0.3]) * rng.standard_normal())
        else:
            m = max(int(m * rng.uniform(0.7, 1.3)), self.n + 1)
        return replace(self, m=m, levels=tuple(levels))


@dataclass(frozen=True)
class Finding:
    share: float
    what: str
    call: str
    kernels: str
    trial: Trial


def cases(trial, calls=judge.CALLS, kernel_sets=None):
    """The worst finding of each call with each kernel set."""
    problem, before = trial.problem(), os.environ.get("GRAMSVD_KERNELS", "")
    if not problem.is_in_range:
        return
    try:
        for kernels in kernel_sets or runtime.available_kernels():
            os.environ["GRAMSVD_KERNELS"] = kernels
            for call in calls:
                rng = np.random.default_rng([trial.seed, 2, len(kernels)])
                try:
                    shares = call(problem, rng)
                except (ArithmeticError, ValueError) as error:
                    shares = {type(error).__name__: np.inf}
                if shares:
                    what = max(shares, key=lambda name: np.nan_to_num(shares[name], nan=np.inf))
                    share = float(np.nan_to_num(shares[what], nan=np.inf, posinf=np.inf))
                    yield Finding(share, what, call.__name__, kernels, trial)
    finally:
        os.environ["GRAMSVD_KERNELS"] = before


def climb(best, steps):
    """Yields every case that it tries."""
    rng, call = np.random.default_rng([best.trial.seed, 3]), getattr(judge, best.call)
    for _ in range(steps):
        for found in cases(best.trial.neighbour(rng), [call], [best.kernels]):
            best = max(best, found, key=lambda finding: finding.share)
            yield found


def promise(finding):
    """One rounding of a float32 value already takes half of its limit, and cannot be climbed."""
    rounded = finding.what in ("values", "error_bound", "V") and finding.share < 0.67
    return -1 if finding.trial.n > 70 else finding.share / (4 if rounded else 1)


def findings(seeds):
    recent = []
    for done, seed in enumerate(seeds, 1):
        found = list(cases(Trial.drawn(seed)))
        yield from found
        recent += [finding for finding in found if finding.share <= 1]
        if done % SEARCH_EVERY == 0 and recent:
            yield from climb(max(recent, key=promise), SEARCH_STEPS)
            recent = []


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0, help="of the first trial")
    options = parser.parse_args()
    deadline, tally, worst, last = monotonic() + 60 * options.minutes, Counter(), {}, None
    for finding in findings(count(options.seed)):
        tally["cases"] += 1
        worst[finding.what] = max(worst.get(finding.what, 0), finding.share)
        if finding.share > 1:
            tally["failures"] += 1
            if last != (last := (finding.trial, finding.what)):
                print(finding, flush=True)
        if monotonic() > deadline:
            break
    print(f"{tally['cases']} cases up to seed {finding.trial.seed}, {tally['failures']} failures")
    print("Worst shares of the limits:", ", ".join(f"{x} {worst[x]:.2f}" for x in sorted(worst)))
    return int(tally["failures"] > 0)


if __name__ == "__main__":
    sys.exit(main())
