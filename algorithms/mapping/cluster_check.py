"""What the way of sampling does to the meaning of the leave-one-out error."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.space.places import shared_places
from ...core.wording import number
from ..reading.grid import Grid
from .network import MapSample, Network

if TYPE_CHECKING:
    from ...core import Fit

#: Points are clustered if the map's cells lie this many times as far from one as they do from
#: each other. For points strewn at random the ratio is 1.
CLUSTERED = 2.5
#: Cells on the long side, and stations, that this is judged on.
CELLS, PROBES = 40, 500
#: More points than this get a quick test first.
MANY = 100_000


def check_sampling(network: Network, sample: MapSample, fit: Fit) -> None:
    log, places = network.log, shared_places(sample.x, sample.y)
    rows: Any = slice(None)
    if places is not None:
        rows = np.unique(places, return_index=True)[1]
        text = (
            f"The {len(places):,} rows lie at {len(rows):,} places. Rows at one place are left out "
            "together, so the errors are those at a new place."
        )
        if len(places) < 1.5 * len(rows):
            log.note(text)
        else:
            log.warn(
                f"{text} The map shows their average. If they are dates, map each with Many fields "
                "or dates (bss:manyfields)."
            )
    if np.isfinite(fit.statistics["loo_rmse"]) and np.ptp(sample.z):
        _check_clusters(network, fit, *(values[rows] for values in (sample.x, sample.y, *sample.t)))


def _check_clusters(
    network: Network, fit: Fit, x: np.ndarray, y: np.ndarray, *t: np.ndarray
) -> None:
    from scipy.spatial import cKDTree

    area, grid = network.area, Grid.preview(network.area.bounds, CELLS)
    inside = area.inside(grid)
    if len(x) < 30 or not inside.any() or (len(x) > MANY and _is_even(x, y)):
        return
    aspect = area.frame.aspect(float(grid.y.mean()))
    points = np.column_stack([x * aspect, y])
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    between = float(np.median(tree.query(points[:: len(x) // PROBES + 1], [2])[0]))
    east, north = (values[inside] for values in np.broadcast_arrays(grid.x, grid.y))
    gaps, nearest = tree.query(np.column_stack([east * aspect, north]))
    if np.median(gaps) < CLUSTERED * between:
        return
    text = (
        f"The points lie in clusters or along tracks, {number(between, 2)} {area.frame.unit} "
        f"apart, while a typical cell is {number(float(np.median(gaps)), 2)} from one. So LOO_RMSE "
        "is the error beside other points."
    )
    from ...core.fit import is_finished

    if not is_finished(fit):
        network.log.note(f"{text} For the error over the map, look at the standard errors.")
        return
    # The covariates are taken from the nearest station: a raster of them may be missing.
    some = slice(None, None, 3 if len(east) > PROBES else 1)
    at = east[some], north[some], *(values[nearest[some]] for values in t)
    stated = fit.uncertainty(*at).stderr_new
    if np.isnan(stated).all():
        return
    expected = float(np.sqrt(np.mean(stated[~np.isnan(stated)] ** 2)))
    left_out = fit.statistics["loo_rmse"]
    if expected > left_out:
        text += f" Over the map, its standard errors say to expect about {number(expected)}."
    if "transform" not in fit.parameters or expected <= left_out:
        text += " To measure the error over the map, run bss:compare with BLOCKED."
    (network.log.warn if expected > 1.5 * left_out else network.log.note)(text)


def _is_even(x: np.ndarray, y: np.ndarray) -> bool:
    """A quick test for many points: whether most cells of a fine grid hold one."""
    side = int(np.sqrt(len(x) / 8))
    i, j = (((v - v.min()) * (side / (np.ptp(v) or 1))).astype(np.intp) for v in (x, y))
    return np.count_nonzero(np.bincount(i + (side + 1) * j)) > 0.6 * side**2
