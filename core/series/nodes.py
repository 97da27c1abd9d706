"""A date's field at the nodes, from covariances that all dates share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..auto.stationwise.kriging import AtNodes, Kriged
from ..numerics.lattice import Lattice
from .parts import Parts


@dataclass(eq=False)
class Nodes:
    parts: Parts

    def of(self, slopes: np.ndarray, kriged: Kriged, lattice: Lattice) -> AtNodes:
        return _AtNodes(kriged, lattice, slopes)


class _AtNodes(AtNodes):
    def __init__(self, kriged: Kriged, lattice: Lattice, slopes: np.ndarray) -> None:
        super().__init__(kriged, lattice)
        self._slopes = np.r_[0, slopes][:, None]

    def means(self, nodes: np.ndarray) -> np.ndarray:
        return super().means(nodes) + self._slopes
