"""Random fields by the spectral method: sums of waves, which need no grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..numerics.dense import product
from ..numerics.lattice import is_raster
from ..progress import batches
from .locations import Locations


@dataclass(frozen=True, eq=False)
class Waves:
    """Several independent fields that share their waves' frequencies."""

    #: A column for each wave. Two rows run along the space's flat axes, three along its embedding.
    frequencies: np.ndarray
    #: For each field, the amplitudes of the cosines and then of the sines.
    amplitudes: np.ndarray

    def __call__(self, at: Locations) -> Iterator[np.ndarray]:
        """Yield each field at the locations."""
        axes = at.space.flatten(at.x, at.y)
        if len(self.frequencies) == 3:
            yield from self._anywhere(at.embedded)
        elif not is_raster(at.x, at.y):
            yield from self._anywhere(np.stack(np.broadcast_arrays(*axes), axis=-1))
        else:
            # The sum formula for the cosine makes a raster one matrix product.
            across, down = map(np.outer, axes, self.frequencies)
            columns = np.hstack([np.cos(across), np.sin(across)])
            cos, sin = np.cos(down), np.sin(down)
            for a, b in self.amplitudes.reshape(len(self.amplitudes), 2, -1):
                yield product(np.hstack([a * cos + b * sin, b * cos - a * sin]), columns.T)

    def _anywhere(self, points: np.ndarray) -> np.ndarray:
        rows = points.reshape(-1, points.shape[-1])
        values = np.empty((len(self.amplitudes), len(rows)))
        for some in batches(len(rows), 100_000 // self.frequencies.shape[1]):
            turns = product(rows[some], self.frequencies / (2 * np.pi))
            # In single precision, which is several times faster, once the whole turns are off.
            phases = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
            waves = np.hstack([np.cos(phases), np.sin(phases)]).astype(float)
            values[:, some] = product(self.amplitudes, waves.T)
        return values.reshape(-1, *points.shape[:-1])
