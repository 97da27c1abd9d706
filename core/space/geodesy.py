"""Longitude and latitude: the 180° seam, and true distances on the WGS 84 ellipsoid."""

from __future__ import annotations

import numpy as np

from ..errors import InputError

RADIUS_KM = 6378.137
ECCENTRICITY_SQUARED = 6.69437999014e-3


def check_degrees(lon: np.ndarray, lat: np.ndarray) -> None:
    """Refuse coordinates that cannot be longitude and latitude."""
    if np.abs(lat).max() > 90 + 1e-6 or np.abs(lon).max() > 720:
        raise InputError(
            f"The coordinates (x {lon.min():g} to {lon.max():g}, y {lat.min():g} to "
            f"{lat.max():g}) are not longitude and latitude. Check the CRS, and that x and y "
            "are not swapped."
        )


def wrap(lon: np.ndarray, centre: float) -> np.ndarray:
    """Return the same meridians, within 180° of ``centre``."""
    return lon - 360 * np.round((lon - centre) / 360)


def unwrap(lon: np.ndarray) -> np.ndarray:
    """Bring longitudes into one stretch: 179 and −179 become 179 and 181.

    A network that rings the globe has no better seam than the one it came with, and keeps it.
    """
    if np.ptp(lon) <= 180:
        return lon
    ring = np.sort(wrap(lon, 0))
    gaps = np.diff(ring, append=ring[0] + 360)
    widest = int(np.argmax(gaps))
    if gaps[widest] < max(90, 361 - np.ptp(lon)):
        return lon
    centre = ring[widest] + gaps[widest] / 2 + 180
    return wrap(lon, centre - 360 if centre > 270 else centre)


def degree_lengths(lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return kilometres in a degree eastward and northward."""
    phi = np.radians(lat)
    bulge = 1 - ECCENTRICITY_SQUARED * np.sin(phi) ** 2
    normal = np.radians(RADIUS_KM) / np.sqrt(bulge)
    return normal * np.cos(phi), normal * (1 - ECCENTRICITY_SQUARED) / bulge


def local_space(lon: np.ndarray, lat: np.ndarray, origin: tuple[float, float]) -> np.ndarray:
    """Return east, north and up from ``origin`` in km, along a last axis. Distances are chords."""
    turn, phi = np.radians(lon - origin[0]), np.radians(lat)
    normal = RADIUS_KM / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(phi) ** 2)
    out, east = normal * np.cos(phi) * np.cos(turn), normal * np.cos(phi) * np.sin(turn)
    pole = normal * (1 - ECCENTRICITY_SQUARED) * np.sin(phi)
    sin, cos = np.sin(np.radians(origin[1])), np.cos(np.radians(origin[1]))
    axes = east, cos * pole - sin * out, cos * out + sin * pole - RADIUS_KM
    return np.stack(np.broadcast_arrays(*axes), axis=-1)
