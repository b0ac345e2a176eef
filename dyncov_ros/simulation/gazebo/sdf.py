"""Small pieces of SDFormat. ElementTree does the escaping, so users' names stay text."""

import colorsys
from xml.etree.ElementTree import Element, SubElement

Colour = tuple[float, float, float]
Value = str | float | tuple[float, ...]
_GOLDEN_TURN = 0.381966


def add(parent: Element, tag: str, name: str | None = None, /, **children: Value) -> Element:
    """Append an element that has one child for each keyword."""
    element = SubElement(parent, tag, {} if name is None else {"name": name})
    for child, value in children.items():
        SubElement(element, child).text = _text(value)
    return element


def add_system(parent: Element, system: str, **settings: Value) -> None:
    """Load one of Gazebo's own systems, named as in its library: `diff-drive`."""
    name = "gz::sim::systems::" + system.title().replace("-", "")
    add(parent, "plugin", name, **settings).set("filename", f"gz-sim-{system}-system")


def add_visual(
    link: Element, name: str, pose: tuple[float, ...], colour: Colour, shape: str, **size: Value
) -> Element:
    """Returns its material."""
    visual = _add_shape(link, "visual", name, pose, shape, size)
    return add(visual, "material", ambient=(*colour, 1), diffuse=(*colour, 1))


def add_collision(
    link: Element, name: str, pose: tuple[float, ...], shape: str, **size: Value
) -> Element:
    return _add_shape(link, "collision", name, pose, shape, size)


def add_fixture(world: Element, name: str, **children: Value) -> Element:
    """Add a model that never moves, and return its link. No robot's name has a hyphen."""
    return add(add(world, "model", f"site-{name}", static="true", **children), "link", "link")


def pose(
    x: float, y: float, z: float, roll: float = 0.0, pitch: float = 0.0, yaw: float = 0.0
) -> tuple[float, ...]:
    return (x, y, z, roll, pitch, yaw)


def distinct_colour(index: int) -> Colour:
    """A hue that lies far from those of the indices before it."""
    return colorsys.hsv_to_rgb((0.6 + index * _GOLDEN_TURN) % 1, 0.8, 0.8)


def _add_shape(
    link: Element, tag: str, name: str, pose: tuple[float, ...], shape: str, size: dict[str, Value]
) -> Element:
    element = add(link, tag, name, pose=pose)
    add(add(element, "geometry"), shape, **size)
    return element


def _text(value: Value) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_text, value))
    return value if isinstance(value, str) else f"{value:.12g}"
