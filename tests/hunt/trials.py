"""A trial is a recipe for one problem. It names every choice, and can be written as one line."""

from dataclasses import dataclass, fields, replace
from functools import partial

import exact
import layouts
import numpy as np
import prepared
import structured
from problem import Problem
from sources import SOURCES

GENERATORS = {make.__name__: make for make in structured.GENERATORS + prepared.GENERATORS}
TYPES = ["float32"] * 3 + ["float64"] * 5 + ["complex64", "complex128"]
# The exact answers take n^3, so wide matrices are rare.
WIDTHS = {(1, 5): 18, (5, 14): 36, (14, 34): 28, (34, 70): 14, (96, 132): 3.5, (190, 331): 0.5}
# Widening is a cheaper way to many columns: to thin passes from 96, and to Lanczos's from 512.
WIDENED_WIDTHS, WIDENED_SHARE = [100, 100, 200, 200, 300, 512], 0.15
MOST_ENTRIES, MOST_WIDENED_ENTRIES = 700_000, 1_500_000
LEVELS = [1, 0.1, 0.3, 1 / 3, 0.7, 1e-3, 3, np.pi]
# The sums of these round one way, and most of them lack a direction once they are centred.
COHERENT = ["one_hot", "factors", "standardised_dummies", "smoothed_labels", "absorbed_in_blocks"]


def _pick(rng, choices):
    return [*choices][rng.integers(len(choices))]


def _drawn_pattern(rng):
    name = _pick(rng, layouts.PATTERNS)
    numbers = {
        "single": [0, 20, 60, rng.integers(100), rng.integers(1000)],
        "periodic": [2, 3, 4, 5, 10, 32, 96],
    }
    return f"{name}:{_pick(rng, numbers.get(name, [3, 32, 100, 512, 1600]))}"


def _marked(rng, pattern, m):
    name, number = pattern.split(":")
    return layouts.PATTERNS[name](rng, m, int(number))


@dataclass(frozen=True)
class Trial:
    """The seed gives only random numbers, so a line keeps its meaning when choices are added."""

    generator: str
    seed: int
    m: int
    n: int
    levels: tuple[float, ...]
    dtype: str = "float64"
    center: bool = False
    scale: bool = False
    weighted: bool = False
    # The steps from here on are taken in this order. See `layouts.py` for the names.
    start: str = ""
    pad: str = ""
    widen: int = 1  # a power of two, which multiplies both sides
    order: str = ""
    mask: str = ""
    filler: str = "copies"
    source: str = "memory"
    calls: str = ""  # names from `judge.CALLS`, between commas, or else all of them

    def __str__(self):
        """A word for each field that does not have its default."""
        words = []
        for field in fields(self):
            if (value := getattr(self, field.name)) != field.default:
                text = ",".join(map(repr, value)) if field.name == "levels" else value
                words.append(field.name if value is True else f"{field.name}={text}")
        return " ".join(words)

    @classmethod
    def parse(cls, line):
        """The inverse of `str`. What follows a `#` is a comment."""
        types, given = {field.name: field.type for field in fields(cls)}, {}
        for word in line.partition("#")[0].split():
            name, _, text = word.partition("=")
            if name == "levels":
                given[name] = tuple(map(float, text.split(",")))
            elif types.get(name) is bool and not text:
                given[name] = True
            elif types.get(name) in (int, str) and text:
                given[name] = types[name](text)
            else:
                raise ValueError(f"{word!r} is no part of a trial; see the fields of Trial")
        return cls(**given)

    @classmethod
    def drawn(cls, seed, widths=WIDTHS, widened_share=WIDENED_SHARE):
        rng, shares = np.random.default_rng([seed, 0]), np.array([*widths.values()])
        n = int(rng.integers(*[*widths][rng.choice(len(shares), p=shares / shares.sum())]))
        rows = [n + 1, 2 * n + 10, 4 * n, 10 * n, 1000, 33 * n, 4200 + 4 * n]
        m = 17_000 if n < 14 and rng.random() < 0.05 else max(int(rng.choice(rows)), n + 1)
        levels = np.where(rng.random(3) < 0.7, rng.choice(LEVELS, 3), rng.random(3))
        widen = 1
        if 14 <= n < 70 and rng.random() < widened_share:
            least = _pick(rng, WIDENED_WIDTHS)
            widen = 2 ** int(np.log2(least / 30))
            n = -(-least // widen) + int(rng.integers(3))
            m = min(n * _pick(rng, [2, 5, 10, 33]), MOST_WIDENED_ENTRIES // (n * widen**2))
        start = _pick(rng, layouts.STARTS)
        start += f":{_pick(rng, [1, n, 2 * n] if start == 'large' else [100, 512, 1600, 4100])}"
        chances = {
            "center": (True, 0.5),
            "scale": (True, 0.15),
            "weighted": (True, 0.2),
            "start": (start, 0.25 if n * widen < 70 else 0.25 / widen**2),
            "pad": (_drawn_pattern(rng), 0.25 / widen**2),
            "order": (_pick(rng, layouts.ORDERS), 0.25),
            "mask": (_drawn_pattern(rng), 0.45),
            "source": (_pick(rng, SOURCES), 0.6),
        }
        options = {name: x for name, (x, chance) in chances.items() if rng.random() < chance}
        if "mask" in options:
            options["filler"] = _pick(rng, layouts.FILLERS)
        generator = _pick(rng, GENERATORS)
        dtype = _pick(rng, TYPES if n * widen < 70 else TYPES[:-2])
        m, levels = min(m, MOST_ENTRIES // n), tuple(levels.tolist())
        return cls(generator, seed, m, n, levels, dtype, widen=widen, **options)

    @classmethod
    def aimed(cls, seed):
        """A cheap trial whose layout hides coherent rounding. Few such are drawn by chance."""
        trial, rng = cls.drawn(seed, {(4, 17): 2, (17, 66): 1}, 0), np.random.default_rng([seed, 4])
        generator, count = _pick(rng, COHERENT), _pick(rng, [100, 100, 512, 1600])
        if generator == "absorbed_in_blocks":
            m, center, layout = 32 * trial.n, False, {"start": f"small:{count}"}
        else:
            m, center = _pick(rng, [400, 640, 1000, 2000]), bool(rng.random() < 0.7)
            pattern = _pick(rng, [f"leading:{count}", _drawn_pattern(rng)])
            layout = {"mask" if center else _pick(rng, ["mask", "pad"]): pattern}
        dtype = _pick(rng, ["float64", "float64", trial.dtype])
        plain = cls(generator, seed, m, trial.n, trial.levels, dtype, center)
        return replace(plain, filler=trial.filler, source=trial.source, **layout)

    @property
    def columns(self):
        return self.n * self.widen

    def neighbour(self, rng):
        levels, m = list(self.levels), self.m
        if (which := rng.integers(4)) < 3:
            levels[which] *= float(1 + rng.choice([1e-12, 1e-3, 0.3]) * rng.standard_normal())
        else:
            m = max(int(m * rng.uniform(0.7, 1.3)), self.n + 1)
        return replace(self, m=m, levels=tuple(levels))

    def _stream(self, step):
        """Each step has its own, so that leaving one out of a line changes no other."""
        return np.random.default_rng([self.seed, *step.encode()])

    def _structured_rows(self):
        rng = np.random.default_rng([self.seed, 1])
        # These numbers are not used, but the matrices of the kept trials begin after them.
        rng.integers(10), rng.random(3)
        a = structured.arranged(rng, GENERATORS[self.generator](rng, self.m, self.n, self.levels))
        if np.dtype(self.dtype).kind == "c":
            a = a * rng.choice([1, 1j, 0.6 + 0.8j], self.n) + 1j * a[::-1] * (rng.random() < 0.5)
        weights = structured.weights(rng, self.m, self.levels) if self.weighted else None
        if self.weighted and np.count_nonzero(weights) < self.n:
            weights += 1
        return a.astype(self.dtype), weights

    def problem(self):
        a, weights = self._structured_rows()

        def with_rows(added, rows):
            return layouts.merged(added, a, rows), (
                None if weights is None else layouts.merged(added, weights, 1)
            )

        if self.start:
            name, count = self.start.split(":")
            rows = layouts.STARTS[name](self._stream("start"), a, int(count))
            a, weights = with_rows(np.arange(len(rows) + len(a)) < len(rows), rows)
        if self.pad:
            a, weights = with_rows(_marked(self._stream("pad"), self.pad, len(a)), 0)
        problem = Problem(a, weights, self.center, self.scale, source=self.source)
        if self.widen > 1:
            sizes = 2.0 ** self._stream("widen").integers(4, size=self.widen)
            problem.shortcut = partial(exact.Exact.of_widened, a, sizes, **problem.options)
            problem.a = exact.widened(a, sizes)
            problem.weights = None if weights is None else np.repeat(weights, self.widen)
        if self.order:
            order = layouts.ORDERS[self.order](self._stream("order"), problem.a)
            problem.a = problem.a[order]
            problem.weights = None if weights is None else problem.weights[order]
        if self.mask:
            rng = self._stream("mask")
            added = _marked(rng, self.mask, len(problem.a))
            problem.mask = layouts.Mask.filled(rng, problem.a, added, self.filler)
        # Rows of zeros move the mean, so a centred problem has a rank of its own with them.
        original = replace(self, pad=self.pad if self.center else "", order="", mask="")
        problem.original = None if original == self else original.problem()
        return problem
