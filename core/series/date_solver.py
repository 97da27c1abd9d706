"""The dense solver, as the dates of a series use it."""

from __future__ import annotations

from functools import cached_property

from ..auto.posterior.spatial_term import factor_count
from ..auto.solvers.dense.solver import DenseSolver
from ..numerics.lattice import Lattice

#: Nodes for each station; and few stations get more, up to this many pairs of the two. That is
#: less than in a single map, whose lattice must also resolve what a series has as site effects.
NODES_EACH, PAIRS, MOST_NODES = 36, 2e5, 20_000
#: The variance for the bias correction needs only this share of them.
BIAS_SHARE = 0.35
#: Each node has a covariance for each pair of terms, and there are at most about so many in all.
COVARIANCES = 4e6


class DateSolver(DenseSolver):
    """The dense solver with the coarser lattices that suffice for one date of many."""

    @cached_property
    def lattices(self) -> tuple[Lattice, Lattice, Lattice]:
        """The lattices for the estimates, for their errors, and for the bias correction."""
        count = len(self.stations.x)
        nodes = min(max(NODES_EACH * count, PAIRS / count), MOST_NODES)
        affordable = min(nodes, COVARIANCES / factor_count(len(self.stations.u)) ** 2)
        return self._lattice(nodes), self._lattice(affordable), self._lattice(BIAS_SHARE * nodes)
