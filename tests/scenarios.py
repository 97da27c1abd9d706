"""Known truths, measured under each option of the automatic surface and each pair of them.

The common checks and benchmarks/calibration.py both run over ``PAIRS``. An option joins them by
one line in ``OPTIONS``. The map is a square of side 1000.
"""

from copy import copy
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy import special

from bss import core

NOISE = 0.25
FAULT = np.array([[350, -200], [480, 400], [620, 1200.0]])
TURN = np.linspace(0, 2 * np.pi, 120, endpoint=False)


def shore(turn):
    return 440 + 50 * np.sin(3 * turn)


def inland(x, y):
    """0 in the middle of the lake, and 1 on its shore."""
    return np.hypot(x - 500, y - 500) / shore(np.arctan2(y - 500, x - 500))


LAKE = [500 + shore(TURN)[:, None] * np.column_stack([np.cos(TURN), np.sin(TURN)])]


def relief(x, y):
    return 900 + 400 * np.sin(x / 110) * np.cos(y / 90) + 0.2 * x


def cover(x, y):
    """Five classes in patches."""
    return (x // 170 + 2 * (y // 230)) % 5


def bands(x, y):
    return [np.sin(x / (40 + 23 * k) + k) * np.cos(y / (130 - 17 * k)) for k in range(4)]


def soil(x, y):
    first, second, *_ = bands(x, y)
    return 0.4 * (cover(x, y) * 3 % 5 - 2) + 0.6 * first + 0.6 * first * second


def sensed(x, y):
    return np.sin(x / 70) * np.sin(y / 85 + x / 200)


def survey():
    x, y, noise = np.random.default_rng(0).uniform(0, 1000, (3, 150))
    return x, y, sensed(x, y) + (noise - 500) / 2000


def east_of_fault(x, y):
    return x > np.interp(y, FAULT[:, 1], FAULT[:, 0])


def matern(rng, smoothness, reach):
    along = rng.normal(size=(2, 300)) / reach / np.sqrt(rng.gamma(smoothness, 1 / smoothness, 300))
    phases = rng.uniform(0, 2 * np.pi, 300)
    return lambda x, y: np.cos(np.stack([x, y], -1) @ along + phases).sum(axis=-1) / 150**0.5


def about(shape):
    """A truth of the distances along and across a random direction from a random place."""

    def truth(rng):
        middle, turn = complex(*rng.uniform(350, 650, 2)), np.exp(2j * np.pi * rng.random())
        return lambda x, y: shape(*(f((x + 1j * y - middle) * turn) for f in (np.real, np.imag)))

    return truth


#: The first two are of the kind that the model expects.
TRUTHS = {
    "smooth": lambda rng: matern(rng, 2.5, 250),
    "rough": lambda rng: matern(rng, 0.5, 300),
    "bowl": about(lambda u, v: 1.5 - (u**2 + v**2) / 350**2),
    "step": about(lambda u, v: np.sign(u) + v / 1000),
    "plume": about(lambda u, v: 3 * np.exp(-((u / 350) ** 2) - (v / 130) ** 2) - 0.5),
}


@dataclass
class Option:
    keywords: dict = field(default_factory=dict)
    #: What it adds to the latent truth; and how the values follow from that.
    adds: object = None
    link: object = None
    #: Its covariates at x and y. Those of classes come last.
    covariates: object = None
    classes: int = 0
    #: The share of the stations with a gross error, and the ratio of the highest weight to 1.
    spoilt: float = 0.0
    weights: float = 1.0
    #: So many other dates, on which half as many stations again were open.
    dates: int = 0


OPTIONS = {
    "covariate": Option(
        adds=lambda x, y: (relief(x, y) - 1000) / 300, covariates=lambda x, y: [relief(x, y)]
    ),
    "stack": Option(adds=soil, covariates=lambda x, y: [*bands(x, y), cover(x, y)], classes=1),
    "second": Option({"second": {"sensor": survey()}}, adds=sensed),
    "weights": Option(weights=4.0),
    "log": Option({"transform": "log"}, link=lambda v: 2 * np.exp(0.7 * v)),
    "dry": Option(link=lambda v: 3 * np.maximum(v + 0.2, 0) ** 1.5),
    "non-detects": Option({"detection_limit": 1.2}, link=lambda v: 2 * np.exp(0.7 * v)),
    "limits": Option({"min_value": 0, "max_value": 4}, link=lambda v: 2.5 + v),
    "median": Option({"estimate": "median"}, link=lambda v: 2 * np.exp(0.7 * v)),
    "robust": Option({"robust": True}, spoilt=0.03),
    "fault": Option({"barriers": [FAULT]}, adds=lambda x, y: 2 * east_of_fault(x, y) - 1),
    "lake": Option({"mask": LAKE, "mask_is_barrier": True}),
    "edge": Option({"mask": LAKE, "edge_value": 0}),
    "exact": Option({"exact": True}),
    "series": Option(dates=11),
}
PAIRS = [(), *combinations(OPTIONS, 1), *combinations(OPTIONS, 2)]


def label(pair):
    return " + ".join(pair) or "none"


class Scenario:
    """``count`` stations of a truth under some options."""

    def __init__(self, pair, truth, count, seed):
        rng = self.rng = np.random.default_rng([seed, count, *label(pair).encode()])
        options = self._options = [OPTIONS[name] for name in pair]
        self.keywords = {"bounds": (0, 0, 1000, 1000)}
        for each in options:
            self.keywords.update(each.keywords)
        self._truth = TRUTHS[truth](rng)
        self._link = next((each.link for each in options[::-1] if each.link), lambda v: 10 + 2 * v)
        if "dry" in pair:
            self._link = OPTIONS["dry"].link
        self.x, self.y = self.scatter(count)
        spread = max((each.weights for each in options), default=1)
        weights = spread ** rng.permutation(np.linspace(-1, 1, count))
        self.z = self.measure(self.x, self.y, NOISE / np.sqrt(weights))
        spoilt = round(count * max((each.spoilt for each in options), default=0))
        self.z[:spoilt] += 8 * self.z.std()
        self.keywords["weights"] = weights
        floor = 0 if "dry" in pair else self.keywords.get("min_value", -np.inf)
        #: A measurement tells only that it lies at or beyond one of these.
        self.censored_at = (
            self.keywords.get("detection_limit", floor),
            self.keywords.get("max_value", np.inf),
        )
        if "dry" in pair and "detection_limit" in self.keywords:
            # As a gauge tells a dry day from a trace.
            self.keywords["detection_limit"] = np.where(self.z > 0, self.censored_at[0], np.nan)
        self._others = [self._other_dates(each.dates) for each in options if each.dates]

    def _other_dates(self, count):
        """Most of the truth lasts. Returns all the stations, and their values."""
        x, y = np.hstack([(self.x, self.y), self.scatter(len(self.x) // 2)])
        weights, rows = np.resize(self.keywords["weights"], len(x)), []
        for _ in range(count):
            change = 0.7 * matern(self.rng, 1.5, 250)(x, y) - 0.3 * self._truth(x, y)
            noise = NOISE / np.sqrt(weights) * self.rng.normal(size=len(x))
            rows.append(self._values(x, y, change + noise))
        return x, y, weights, rows

    def inside(self, x, y):
        return inland(x, y) < (0.995 if "mask" in self.keywords else 9)

    def scatter(self, count):
        x, y = self.rng.uniform(0, 1000, (2, 4 * count + 20))
        return x[self.inside(x, y)][:count], y[self.inside(x, y)][:count]

    def grid(self, side):
        """The cells of the map, as points."""
        x, y = np.meshgrid(*[(np.arange(side) + 0.5) * 1000 / side] * 2)
        return x[self.inside(x, y)], y[self.inside(x, y)]

    def place(self, x, y):
        given = [each.covariates(x, y) for each in self._options if each.covariates]
        return x, y, *(values for some in given for values in some)

    def _latent(self, x, y, noise):
        added = sum(each.adds(x, y) for each in self._options if each.adds)
        return self._truth(x, y) + added + noise

    def _values(self, x, y, noise):
        values = self._link(self._latent(x, y, noise))
        if "edge_value" in self.keywords:
            values = values * np.tanh(2.5 * (1 - inland(x, y) ** 2))
        limits = self.keywords.get("min_value", -np.inf), self.keywords.get("max_value", np.inf)
        return np.clip(values, *limits)

    def measure(self, x, y, noise=NOISE):
        return self._values(x, y, noise * self.rng.normal(size=len(x)))

    def surface(self, x, y):
        """The mean of many measurements."""
        noises = NOISE * special.ndtri((np.arange(25)[:, None] + 0.5) / 25)
        return self._values(x, y, noises).mean(axis=0)

    def _covariates(self, x, y):
        t = self.place(x, y)[2:]
        classes = range(len(t) - sum(each.classes for each in self._options), len(t))
        return {"covariates": t, **({"classes": classes} if classes else {})}

    def series(self, z=None):
        """All dates, of which the first has ``z``. None without the option of a series."""
        if not self._others:
            return None
        z, ((x, y, weights, rows),) = self.z if z is None else z, self._others
        values = [np.r_[z, np.full(len(x) - len(z), np.nan)], *rows]
        keywords = {**self.keywords, **self._covariates(x, y), "weights": weights}
        return core.fit_series(x, y, values, range(len(values)), **keywords)

    def fit(self, z=None):
        if self._others:
            return self.series(z)[0]
        keywords = {**self.keywords, **self._covariates(self.x, self.y)}
        return core.fit_auto(self.x, self.y, self.z if z is None else z, **keywords)


class Directions(Scenario):
    """The same truths as directions about north, at 15° for each latent unit.

    They have no quantiles, zone means or realisations, so they are no line of ``OPTIONS``.
    """

    def __init__(self, pair, truth, count, seed):
        super().__init__(pair, truth, count, seed)
        self.keywords["circular"] = True
        spoilt = round(count * max((each.spoilt for each in self._options), default=0))
        self.z[:spoilt] = (self.measure(self.x, self.y)[:spoilt] + 120) % 360

    def _values(self, x, y, noise):
        return 15 * self._latent(x, y, noise) % 360

    def as_numbers(self):
        """The fit of the same directions as plain numbers about 0."""
        line = copy(self)
        line.keywords = {**self.keywords, "circular": False, "transform": "none"}
        line._others = [(*each[:3], (np.array(each[3]) + 180) % 360 - 180) for each in self._others]
        return line.fit((self.z + 180) % 360 - 180)
