"""Open-RMF: the traffic editor's buildings, and the navigation graphs that are made from them.

Points are complex numbers, so that turning and scaling a level is one product.
"""

import itertools
import logging
from pathlib import Path

from dyncov_ros.errors import InputError
from dyncov_ros.readers.scalars import parse_scalar
from dyncov_ros.readers.waypoints.record import Choice, Record, located, number, scalars
from dyncov_ros.readers.yaml_file import Node
from dyncov_ros.wording import error_at, quoted

log = logging.getLogger(__name__)

# Real levels have a handful, and every pair of them is compared.
_MOST_FIDUCIALS = 200


def is_rmf(root: Node) -> bool:
    return any(level.get("vertices") for level in root.at("levels").entries.values())


def read_rmf(path: Path, root: Node, choice: Choice) -> list[Record]:
    """The named vertices and the chargers of one level, where RMF's own tools put them."""
    levels = {
        name: level
        for name, level in root.at("levels").entries.items()
        if any(properties.get("name") for _, properties in _named(level))
    }
    if not levels:
        raise InputError(f"{path}: no vertex has a name; name those that are to be visited")
    level = choice.of_levels(path, levels)
    vertices = _named(level)
    if level.at("lanes").items:
        log.info("%s: its lanes and walls are not read; paths go round those of site.map", path)
    points = [_point(path, vertex) for vertex, _ in vertices]
    axes = ("x", "y")
    system = root.at("coordinate_system")
    if _in_graph(vertices[0][0]) or system.text == "cartesian_meters":
        pass
    elif system.text == "wgs84":
        axes = ("longitude", "latitude")
    elif system.text in ("", "reference_image"):
        factor, offset = _pixels_to_metres(path, root, level)
        # An image's y runs down.
        points = [(point * factor + offset).conjugate() for point in points]
    else:
        cause = f"the coordinate_system {quoted(system.text)} is not read; use a navigation graph"
        raise error_at(path, system.line, cause)
    return [
        located(vertex.line, properties, **{axes[0]: repr(point.real), axes[1]: repr(point.imag)})
        for (vertex, properties), point in zip(vertices, points, strict=True)
    ]


def _in_graph(vertex: Node) -> bool:
    """A graph has [x, y, properties], and a building [x, y, z, name, typed properties]."""
    return isinstance(vertex.at(2).value, dict)


def _named(level: Node) -> list[tuple[Node, dict[str, str]]]:
    found = []
    for vertex in level.at("vertices").items:
        typed = {key: value.at(1).text for key, value in vertex.at(4).entries.items()}
        properties = (
            scalars(vertex.at(2)) if _in_graph(vertex) else typed | {"name": vertex.at(3).text}
        )
        if properties.get("name") or parse_scalar(bool, properties.get("is_charger", "")):
            found.append((vertex, properties))
    return found


def _point(path: Path, node: Node) -> complex:
    return complex(number(path, node.at(0)), number(path, node.at(1)))


def _pixels_to_metres(path: Path, root: Node, level: Node) -> tuple[complex, complex]:
    """A factor and an offset. Other levels are laid on the reference level by their fiducials."""
    levels = root.at("levels").entries
    reference = levels.get(root.at("reference_level_name").text) or next(iter(levels.values()))
    there, here = (
        {mark.at(2).text: _point(path, mark) for mark in each.at("fiducials").items}
        for each in (reference, level)
    )
    shared = [(there[name], here[name]) for name in here if name in there][:_MOST_FIDUCIALS]
    ratios = [
        (b[1] - a[1]) / (b[0] - a[0])
        for a, b in itertools.combinations(shared, 2)
        if a[0] != b[0] and a[1] != b[1]
    ]
    turn = sum(ratio / abs(ratio) for ratio in ratios)
    if level is reference or not turn:
        return _scale(path, level), 0
    factor = abs(turn) / turn / sum(map(abs, ratios)) * len(ratios)
    offset = sum(onto - mark * factor for onto, mark in shared) / len(shared)
    scale = _scale(path, reference)
    return factor * scale, offset * scale


def _scale(path: Path, level: Node) -> float:
    """Metres per pixel: the mean over the level's measurements."""
    vertices, scales = level.at("vertices").items, []
    for measurement in level.at("measurements").items:
        ends = [number(path, measurement.at(end)) for end in (0, 1)]
        if not all(0 <= end < len(vertices) for end in ends):
            raise error_at(path, measurement.line, "the measurement ends at no vertex")
        first, last = (_point(path, vertices[int(end)]) for end in ends)
        distance_m = number(path, measurement.at(2, "distance", 1))
        if first == last or distance_m <= 0:
            raise error_at(path, measurement.line, "the measurement has no length")
        scales.append(distance_m / abs(last - first))
    if not scales:
        raise error_at(path, level.line, "the level is in pixels, and has no measurement for scale")
    return sum(scales) / len(scales)
