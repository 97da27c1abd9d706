"""A secondary variable: a related one, which is measured at more places.

It is mapped first, and that map is a covariate whose own error joins the posterior. The stations
have met some of that error already, and the fit has taken it for nugget or for a part of d. So only
what a place has beyond the stations' mean is added.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special, stats
from scipy.spatial import cKDTree

from ...progress import Progress
from ...space.locations import Locations
from ...surface import Draws, Zones
from ..model.microscale import Microscale
from ..model.observations import Observations
from ..model.stations import Stations
from ..model.transform import Transform
from .surface import Posterior
from .term import Term

#: The shares of its microscale variation that are tried, and the log likelihood that all must gain.
SHARES, LEAST_GAIN = np.linspace(0, 1, 11)[:, None], 1.0
#: It is related to the values at so many stations at most, each against so many neighbours.
JUDGED, NEIGHBOURS = 5000, 4


@dataclass(frozen=True, eq=False)
class Secondary(Term):
    """A secondary variable's map as a covariate, and the error that this brings to the field.

    The covariate is its smooth map plus a ``share`` of its microscale variation. A laboratory's
    second element shares that variation with the mapped one; a noisy sensor does not.
    """

    SOLVED: ClassVar[bool] = False
    name: str
    posterior: Posterior
    microscale: Microscale
    share: float = 0.0
    #: The mean error variance of the covariate at the stations.
    met: float = 0.0
    #: The field's change for a unit of the covariate, in standard deviations of the field's nugget.
    slope: float = 0.0

    @classmethod
    def of(
        cls, name: str, posterior: Posterior, stations: Stations, observed: Observations
    ) -> Secondary:
        """Wrap the posterior that was fitted to these observations."""
        transform, smooth = posterior.distribution.transform, posterior.latents(stations).centre
        known = transform.forward(observed.z)
        # A censored value stands for one that lies beyond its limit.
        known = np.where(observed.side * (smooth - known) > 0, smooth, known)
        return cls(name, posterior, Microscale(stations, observed, transform, known, smooth))

    @property
    def transform(self) -> Transform:
        """The transform on whose scale it is a covariate."""
        return self.posterior.distribution.transform

    def __call__(self, at: Locations) -> np.ndarray:
        """Return the covariate."""
        smooth = self.posterior.latents(at).centre
        return smooth + self.share * self.microscale(at)[0] if self.share else smooth

    def related_to(self, stations: Stations, values: np.ndarray) -> Secondary:
        """Choose the share that best explains how the ``values`` differ between neighbours."""
        some, values = stations.thinned(JUDGED), values[:: len(values) // JUDGED + 1]
        # The transform is not yet chosen, so the values count as they are, or as normal scores.
        scores = special.ndtri(stats.rankdata(values) / (len(values) + 1))
        own = self.posterior.latents(some).centre, self.microscale(some)[0]
        local = _local(some, [values, scores, *own])
        both = np.vstack([local[:2], local[2] + SHARES * local[3]])
        both /= np.linalg.norm(both, axis=1, keepdims=True) + 1e-280
        explained = np.max((both[:2] @ both[2:].T) ** 2, axis=0)
        losses = len(values) / 2 * np.log(1 + 1e-9 - explained) + LEAST_GAIN * SHARES[:, 0]
        related = replace(self, share=float(SHARES[losses.argmin(), 0]))
        return replace(related, met=float(np.mean(related._sizes(some)[2])))

    def _sizes(self, at: Locations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return its error as multiples of the map's and of the microscale's, and its variance."""
        field, scale = self.posterior.field, self.posterior.scale(at)
        free = self.microscale(at)[1] if self.share else np.ones(())
        smooth = np.sqrt(scale) * (1 - self.share * np.sqrt(1 - free))
        short = self.share * np.sqrt(scale * free * field.nugget)
        return smooth, short, smooth**2 * field.variance(at) + short**2

    def _loads(self, at: Locations) -> tuple[np.ndarray, np.ndarray]:
        """Return the field's error for a unit of the map's drawn error, and of the microscale."""
        smooth, short, variance = self._sizes(at)
        new = np.maximum(variance - self.met, 0) / np.maximum(variance, 1e-280)
        load = self.slope * np.sqrt(new)
        return load * smooth * np.sqrt(self.posterior.nugget), load * short

    @property
    def checked(self) -> float:
        """The most variance that it adds where its own cross-validation vouches for its errors."""
        unshared = (1 - self.share**2) * self.posterior.nugget
        vouched = self.posterior.distribution.calibration.checked
        return self.slope**2 * max(vouched - unshared - self.met, 0)

    def prepare(self, at: Locations, variance: bool, progress: Progress) -> None:
        """Prepare its own map."""
        self.posterior.field.prepare(at, variance, progress)

    def variance(self, at: Locations) -> np.ndarray:
        """Return the error variance beyond that which the stations have met."""
        return self.slope**2 * np.maximum(self._sizes(at)[2] - self.met, 0)

    def sum_variances(self, zones: Zones, loads: np.ndarray, progress: Progress) -> np.ndarray:
        """Add the variances from its smooth map and from its microscale variation."""
        smooth, short = self._loads(zones)
        total = self.posterior.field.sum_variances(zones, loads * smooth, progress)
        return total + self.microscale.variances(zones, loads * short)

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Add the covariances from its smooth map and from its microscale variation."""
        (a, b), (c, d) = self._loads(rows), self._loads(columns)
        total = self.posterior.field.covariances(rows, columns, progress) * a[:, None] * c
        return total + self.microscale.correlations(rows, columns) * b[:, None] * d

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        """Draw the errors of its smooth map and of its microscale variation."""
        smooth = self.posterior.field.draw(rng, count, progress)
        short = self.microscale.draw(rng, count)

        def errors(at: Locations) -> Iterator[np.ndarray]:
            a, b = self._loads(at)
            return (a * first + b * second for first, second in zip(smooth(at), short(at)))

        return errors


def with_secondaries(
    stations: Stations, secondaries: list[Secondary], values: np.ndarray
) -> tuple[Stations, list[Secondary]]:
    """Relate each secondary variable to the ``values``, and make its map a last covariate."""
    related = [each.related_to(stations, values) for each in secondaries]
    t = [*stations.t, *(each(stations) for each in related)]
    return replace(stations, t=t, labels=[*stations.labels, *(e.name for e in related)]), related


def with_their_errors(posterior: Posterior, secondaries: list[Secondary]) -> Posterior:
    """Complete a posterior that took the secondary variables' maps as known covariates."""
    if not secondaries:
        return posterior
    field, some, slopes = posterior.field, posterior.stations.thinned(JUDGED), []
    given = len(some.t) - len(secondaries)
    for k, values in enumerate(some.t[given:], given):
        down, up = (
            np.clip(values + side * values.std() / 2, values.min(), values.max())
            for side in (-1, 1)
        )
        low, high = (field.estimate(some.with_covariate(k, each)) for each in (down, up))
        local = (high - low) / np.maximum(up - down, 1e-280)
        slopes.append(np.copysign(np.sqrt(np.mean(local**2)), local.mean()))
    # The maps' errors are drawn apart, but go together as their variables do.
    moves = _local(some, some.t[given:]) * np.array(slopes)[:, None]
    size = np.sqrt(np.sum(moves.sum(axis=0) ** 2) / (np.sum(moves**2) + 1e-280) / field.nugget)
    terms = tuple(replace(each, slope=float(size * b)) for each, b in zip(secondaries, slopes))
    calibration = posterior.distribution.calibration
    checked = calibration.checked + field.nugget * sum(each.checked for each in terms)
    return replace(
        posterior,
        field=replace(field.plus(*terms), mapped=terms, given=given),
        distribution=replace(
            posterior.distribution, calibration=replace(calibration, checked=checked)
        ),
    )


def _local(at: Locations, columns: Sequence[np.ndarray]) -> np.ndarray:
    """Return each value less the mean of its neighbourhood."""
    near = cKDTree(at.plane).query(at.plane, range(1, min(NEIGHBOURS + 1, len(at)) + 1))[1]
    return np.array([values - values[near].mean(axis=1) for values in columns])
