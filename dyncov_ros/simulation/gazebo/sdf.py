"""Small pieces of SDFormat. ElementTree does the escaping, so users' names stay text."""

from xml.etree.ElementTree import Element, SubElement

Colour = tuple[float, float, float]
Value = str | float | tuple[float, ...]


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
) -> None:
    visual = _add_shape(link, "visual", name, pose, shape, size)
    add(visual, "material", ambient=(*colour, 1), diffuse=(*colour, 1))


def add_collision(
    link: Element, name: str, pose: tuple[float, ...], shape: str, **size: Value
) -> Element:
    return _add_shape(link, "collision", name, pose, shape, size)


def pose(x: float, y: float, z: float, roll: float = 0.0, yaw: float = 0.0) -> tuple[float, ...]:
    return (x, y, z, roll, 0.0, yaw)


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
