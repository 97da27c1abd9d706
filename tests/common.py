"""Data for tests of the core and of the plugin."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from bss.core.space.locations import Space, space_of

ROOT = Path(__file__).resolve().parent.parent
SAMPLES, DATA = ROOT / "samples", ROOT / "tests/data"


def sic97(train=True):
    """x, y, z and t of the Swiss rainfall's training or test stations."""
    rows = np.genfromtxt(ROOT / "benchmarks/data/sic97.csv", delimiter=",", names=True)
    return [rows[name][rows["split1"] == train] for name in "xyzt"]


def smooth(x, y):
    return 10 + 3 * np.sin(x / 300) + 2 * np.cos(y / 250) + x * y / 5e5


def relief(x, y):
    return 900 + 500 * np.sin(x / 110) * np.cos(y / 90) + 0.2 * x


def scattered(count=60, seed=0, noise=0.1):
    """Noisy values of ``smooth`` over a square of side 1000."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 1000, (2, count))
    return x, y, smooth(x, y) + noise * rng.normal(size=count)


def random_field(points, seed, reach=150):
    """A smooth Gaussian field of variance 1."""
    apart = cdist(points, points) / reach
    root = np.linalg.cholesky((1 + apart) * np.exp(-apart) + 1e-9 * np.eye(len(points)))
    return root @ np.random.default_rng(seed).normal(size=len(points))


def noisy_field(count, seed, reach=150, noise=0.2):
    x, y, _ = scattered(count, seed)
    scatter = noise * np.random.default_rng(seed + 1000).normal(size=count)
    return x, y, random_field(np.column_stack([x, y]), seed + 2000, reach) + scatter


def fault(name, *columns):
    rows = np.genfromtxt(DATA / f"{name}.csv", delimiter=",", names=True)
    return [rows[column] for column in columns]


def rmse(a, b):
    return float(np.sqrt(np.mean((np.asarray(a) - b) ** 2)))


LAYOUTS = {
    "random": lambda rng, n: rng.uniform(size=(2, n)),
    "clusters": lambda rng, n: (
        rng.uniform(size=(2, 3))[:, np.arange(n) % 3] + 1e-4 * rng.normal(size=(2, n))
    ),
    "grid": lambda rng, n: np.array(np.divmod(np.arange(n), 5)) / 5,
    "line": lambda rng, n: np.outer([1, 0.3], rng.uniform(size=n)),
    "row": lambda rng, n: np.outer([1, 0], rng.uniform(size=n)),
    "strip": lambda rng, n: rng.uniform(size=(2, n)) * [[1], [1e-5]],
    "repeats": lambda rng, n: rng.integers(0, 3, (2, n)) / 3,
    "one place": lambda rng, n: np.zeros((2, n)),
    "stray": lambda rng, n: np.c_[rng.uniform(size=(2, n - 1)), [1e5, 1e5]],
}
VALUES = {
    "noise": lambda rng, u: rng.normal(size=len(u)),
    "plane": lambda rng, u: 2 * u + 1,
    "constant": lambda rng, u: np.full(len(u), 0.3),
    "one spike": lambda rng, u: (np.arange(len(u)) == 0) * 80.0,
    "mostly zero": lambda rng, u: np.maximum(rng.normal(size=len(u)) - 0.7, 0),
    "skewed": lambda rng, u: np.exp(3 * rng.normal(size=len(u))),
    "two levels": lambda rng, u: rng.integers(0, 2, len(u)) * 1.0,
}


@st.composite
def awkward_stations(draw):
    """x, y, z and t in awkward layouts, units and distributions."""
    rng, count = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 40))
    u, v = LAYOUTS[draw(st.sampled_from(sorted(LAYOUTS)))](rng, count)
    z, t = (VALUES[draw(st.sampled_from(list(VALUES)))](rng, u) for _ in "zt")
    size, origin = draw(st.sampled_from([(1e3, 0), (1e-3, 0), (10, 5e6), (1e6, -3e6)]))
    scale, level = draw(st.sampled_from([(1, 0), (1e-9, 0), (1e9, 0), (1, 1e6), (-1, 0)]))
    return (
        origin + size * u,
        origin + size * v,
        level + scale * z,
        t * draw(st.sampled_from([1e3, 1, 1e-3])),
    )


def lower_the_limits(monkeypatch, nodes=2000, side=60):
    """Makes a small survey a large one: with more than ``nodes`` it is solved by multigrid, and
    its errors come from tiles of this ``side``."""
    for name, value in {
        "fitting.DENSE_LIMIT": 0,
        "solvers.sparse.levels.DIRECT": nodes,
        "solvers.sparse.equations.COARSEST": 700,
        "solvers.sparse.tiles.SIDE": side,
    }.items():
        monkeypatch.setattr(f"bss.core.auto.{name}", value)


def terrain(x, y):
    """Rough at every scale down to 10, on a square of side 1000."""
    rng = np.random.default_rng(5)
    lengths, turns = np.geomspace(2, 300, 150), np.exp(2j * np.pi * rng.random(150))
    along = np.real(np.multiply.outer(x + 1j * y, turns / lengths))
    return np.cos(along + rng.uniform(0, 7, 150)) @ lengths / 100


def located(x, y, t=(), space=None):
    """Planar locations. Joint errors need them in the stations' own ``space``."""
    return (space or Space()).locate(x, y, t)


def stations_of(x, y, t=(), classes=(), geographic=False):
    """The stations as a solver takes them."""
    from bss.core.auto.arguments import stations_of as arrange
    from bss.core.auto.options import Options

    at = space_of(x, y, geographic).locate(x, y, t)
    return arrange(at, Options(classes=classes)).with_effects(None)[0]


def zones_of(at, starts=(0,)):
    from bss.core.surface import Zones

    return Zones(at.space, at.x, at.y, at.t, np.ones(len(at)), np.array(starts))
