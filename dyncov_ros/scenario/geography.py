"""Latitude and longitude as metres east and north of an origin."""

from dataclasses import dataclass

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.scenario.fields import Section, key
from dyncov_ros.scenario.limits import MAX_DISTANCE_FROM_ORIGIN_M

# WGS 84
_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3

NEEDS_ORIGIN = (
    "latitude and longitude need an origin: in the scenario, give link.station or origin as "
    "{latitude: ..., longitude: ...}"
)
TOO_FAR = (
    f"latitude and longitude more than {MAX_DISTANCE_FROM_ORIGIN_M / 1000:g} km from the origin"
)


@dataclass(frozen=True, kw_only=True)
class GeoPoint(Section):
    """A point on the WGS 84 ellipsoid."""

    latitude: float = key("Degrees north.", at_least=-90, at_most=90)
    longitude: float = key("Degrees east.", at_least=-180, at_most=360)

    def metres_to(self, degrees: Floats) -> Floats:
        """East and north on the plane that touches the Earth here, for rows of latitude, longitude.

        A row is NaN where it is no place on Earth, or too far away for a flat map.
        """
        on_earth = (np.abs(degrees) <= (90, 360)).all(axis=1, keepdims=True)
        offsets = self._from_centre(np.where(on_earth, degrees, np.nan))
        offsets -= self._from_centre(np.array([[self.latitude, self.longitude]]))
        offsets[np.linalg.norm(offsets, axis=1) > MAX_DISTANCE_FROM_ORIGIN_M] = np.nan
        outward, east, polar = offsets.T
        tilt = np.radians(self.latitude)
        return np.column_stack([east, polar * np.cos(tilt) - outward * np.sin(tilt)])

    def _from_centre(self, degrees: Floats) -> Floats:
        """Earth-centred metres, with the first axis through this point's meridian."""
        latitude, longitude = np.radians(degrees - (0, self.longitude)).T
        radius = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
        from_axis = radius * np.cos(latitude)
        polar = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
        return np.column_stack(
            [from_axis * np.cos(longitude), from_axis * np.sin(longitude), polar]
        )
