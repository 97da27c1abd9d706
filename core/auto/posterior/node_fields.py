"""Bilinear fields on a lattice, whose node values are worked out when they are first needed."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import Callable, Protocol

import numpy as np

from ...numerics.lattice import Lattice, Places
from ...progress import Progress, batches, silent
from ...space.cut_lattice import CutLattice, CutPlaces
from ...space.locations import Locations
from ...workers import thread_count

#: Threads that share a surface must share its array too.
_FIRST_USE = Lock()


class Fields(Protocol):
    """Several fields that can be evaluated anywhere."""

    def prepare(self, at: Locations, progress: Progress) -> None:
        """Do now the work that sampling there would do."""

    def sample(self, at: Locations) -> Iterator[np.ndarray]:
        """Yield each field at the locations."""


class NodeFields:
    """Several bilinear fields, which are level beyond their lattice.

    ``compute`` maps flat node indices to a row for each field, for a ``batch`` of nodes at a time.
    If ``shared``, several threads call it: that pays where BLAS does not use the cores already.
    """

    def __init__(
        self,
        lattice: Lattice | CutLattice,
        count: int,
        compute: Callable[[np.ndarray], np.ndarray] | None,
        batch: int = 256,
        shared: bool = False,
    ) -> None:
        self.lattice, self._count, self._compute, self._batch = lattice, count, compute, batch
        self._shared, self._done = shared, np.zeros(lattice.size, bool)
        self._values: np.ndarray | None = None

    @classmethod
    def ready(cls, lattice: Lattice | CutLattice, values: np.ndarray) -> NodeFields:
        """Wrap node values that are all there, a row for each field."""
        fields = cls(lattice, 0, None)
        fields._values = np.atleast_2d(values)
        return fields

    def fill(self, places: Places | CutPlaces, progress: Progress = silent) -> np.ndarray:
        """Return the node values, of which at least those round the places are worked out."""
        with _FIRST_USE:
            if self._values is None:
                self._values = np.zeros((self._count, self.lattice.size))
        values, compute = self._values, self._compute
        if compute is None:
            return values
        nodes, threads = places.nodes(), thread_count() if self._shared else 1
        nodes = nodes[~self._done[nodes]]

        def work(some: np.ndarray) -> None:
            for batch in (some[run] for run in batches(len(some), self._batch)):
                values[:, batch], self._done[batch] = compute(batch), True

        step = self._batch * (32 * threads if self._shared else 1)
        if len(nodes) <= step:
            work(nodes)
            return values
        with ThreadPoolExecutor(threads) as pool:
            for run in batches(len(nodes), step, progress):
                list((pool.map if self._shared else map)(work, np.array_split(nodes[run], threads)))
        return values

    def prepare(self, at: Locations, progress: Progress) -> None:
        """Work out the nodes round the locations."""
        self.fill(self.lattice.locate_within(at.x, at.y), progress)

    def sample(self, at: Locations) -> Iterator[np.ndarray]:
        """Yield each field at the locations."""
        places = self.lattice.locate_within(at.x, at.y)
        return (places.sample(row.reshape(self.lattice.shape)) for row in self.fill(places))
