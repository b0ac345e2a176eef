"""The travel that a scenario's map files allow."""

from functools import lru_cache

from dyncov_ros.scenario.scenario import Site
from dyncov_ros.site.travel import Travel

_in_the_open = lru_cache(maxsize=2)(Travel)


def travel_on(site: Site) -> Travel:
    """The travel that `site` allows with nothing closed. An unchanged map is searched only once."""
    if site.map is None:
        return _in_the_open(site.robot_radius_m)
    # These load SciPy and Pillow, which travel in the open does without.
    from dyncov_ros.readers.map_file import read_map
    from dyncov_ros.site.map_travel import shared_travel

    return shared_travel(read_map(site.map, site.keepout), site.robot_radius_m)
