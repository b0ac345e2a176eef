"""A plan's cycles over the predicted channel and the walls, drawn by matplotlib."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D

from dyncov_ros.arrays import Point
from dyncov_ros.channel.channel_map import ChannelMap
from dyncov_ros.channel.grid import Grid
from dyncov_ros.planning.plan import Cycle, Plan
from dyncov_ros.report import scene
from dyncov_ros.report.figure_file import save_figure
from dyncov_ros.report.palette import CHANNEL_RAMP, HATCH, INK, UNIQUE_PENS, UNMAPPED, Pen, pens_for
from dyncov_ros.report.scene import wall_pixels, walls_in
from dyncov_ros.report.wording import figure, proved_gap
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.occupancy import OccupancyMap
from dyncov_ros.site.travel import Travel
from dyncov_ros.wording import counted, duration

_CLOSED = "#8e2a8e"
_CHANNEL_CELLS = 140
_MAP_INCHES = 5.6
_WIDEST_MAP_INCHES = 9.0


def save_plan_figure(
    path: Path, scenario: Scenario, plan: Plan, channel: ChannelMap | None, travel: Travel
) -> None:
    """Write the figure as PNG, SVG or PDF, by the file's ending."""
    save_figure(path, plan_figure(scenario, plan, channel, travel))


def plan_figure(
    scenario: Scenario, plan: Plan, channel: ChannelMap | None, travel: Travel
) -> Figure:
    """The map with a title, a colour bar and a legend."""
    view = scene.View.around(scenario, [plan], stations=_estimated(channel))
    inches_per_m = min(_MAP_INCHES / view.height, _WIDEST_MAP_INCHES / view.width)
    width, height = view.width * inches_per_m, view.height * inches_per_m
    picture = Figure(figsize=(width, height))
    axes = picture.add_axes((0, 0, 1, 1))
    keys = draw_plan(axes, scenario, plan, channel, travel)
    axes.set_title(_title(scenario, plan), loc="left", fontsize=11)
    if channel is not None:
        bar = axes.inset_axes((0, -0.72 / height, 3.2 / width, 0.12 / height))
        picture.colorbar(
            axes.images[0], cax=bar, orientation="horizontal", label="predicted mean gain (dB)"
        )
    axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return picture


def draw_plan(
    axes: Axes, scenario: Scenario, plan: Plan, channel: ChannelMap | None, travel: Travel
) -> list[Artist]:
    """Draw the map, and return the handles for a legend.

    With a channel, `axes.images[0]` is its mean gain in dB, for a colour bar.
    """
    view = scene.View.around(scenario, [plan], stations=_estimated(channel))
    if channel is not None:
        _draw_channel(axes, view, channel)
    pens = pens_for(scenario, plan)
    cycles = [cycle for cycle in plan.robots if cycle.leader in ("", cycle.name)]
    lines = [_draw_cycle(axes, c, plan, pens[c.name], scenario, view) for c in cycles]
    keys: list[Artist] = [*lines] if len(pens) <= UNIQUE_PENS else []
    kinds = {scene.kind_of(stop) for cycle in plan.robots for stop in cycle.stops}
    keys += [Line2D([], [], **_mark(kind, INK, 1.0)) for kind in scene.StopKind if kind in kinds]
    stations, legend = view.station_marks(scenario, _estimated(channel))
    docks = [(dock.position, scene.label(dock.name)) for dock in scenario.docks]
    halo = [withStroke(linewidth=2, foreground="white")]
    for marks, shape, size, name in ((stations, "*", 17, legend), (docks, "P", 11, "dock")):
        if marks:
            x, y = np.array([point for point, _ in marks]).T
            keys += axes.plot(x, y, shape, ms=size, mfc=INK, mec="white", label=name, zorder=6)
        for point, text in marks:
            _write(axes, text, point, xytext=(0, -13), fontsize=8, weight="bold", path_effects=halo)
    if travel.occupancy is not None:
        _draw_walls(axes, walls_in(view, travel.occupancy))
        keys.append(Patch(color=INK, label="wall"))
        keys.append(Patch(fc=UNMAPPED, ec=HATCH, hatch="\\" * 4, label="not mapped"))
    keys += _draw_closures(axes, scenario, plan)
    for text, point in scene.named_stops(plan, view):
        _write(axes, text, point, xytext=(0, 9), fontsize=7.5, path_effects=halo)
    axes.set(xlim=(view.left, view.right), ylim=(view.bottom, view.top), aspect="equal")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    return keys


def _estimated(channel: ChannelMap | None) -> Sequence[Point]:
    return () if channel is None else channel.station_positions


def _title(scenario: Scenario, plan: Plan) -> str:
    gap = proved_gap(plan)
    standing = (
        "optimal" if plan.status == "optimal" else f"proved gap {gap}" if gap else plan.status
    )
    size = f"{counted(len(scenario.pois), 'POI')}, {counted(len(scenario.robots), 'robot')}"
    weighted = " (weighted)" * any(robot.weight != 1 for robot in scenario.robots)
    worst = f"worst revisit {duration(plan.worst_revisit_s)}, " * (plan.objective == "revisit")
    return f"{size}: {figure(plan.objective_j, 4)} J per period{weighted}, {worst}{standing}"


def _draw_channel(axes: Axes, view: scene.View, channel: ChannelMap) -> None:
    cell_m = max(view.width, view.height) / _CHANNEL_CELLS
    shape = (math.ceil(view.height / cell_m), math.ceil(view.width / cell_m))
    grid = Grid((view.left, view.bottom), cell_m, shape)
    predicted = channel.predict(grid.points)
    gain_db = predicted.mean_gain_db.reshape(shape)
    if len(channel.station_positions) > 1:
        borders = list(scene.station_borders(grid, predicted.station))
        axes.add_collection(
            LineCollection(borders, colors=INK, linewidths=0.6, alpha=0.5, zorder=1)
        )
    colours = LinearSegmentedColormap.from_list("channel", CHANNEL_RAMP)
    image = axes.imshow(gain_db, colours, origin="lower", extent=grid.extent)
    image.set(clim=scene.gain_limits(gain_db), interpolation="bilinear")


def _draw_closures(axes: Axes, scenario: Scenario, plan: Plan) -> list[Artist]:
    """Also the POIs that the plan leaves out for them. Returns the handles for a legend."""
    keys: dict[str, Artist] = {}
    for closure in scenario.site.closures:
        label, line, alpha = (
            ("closed at times", "--", 0.1) if closure.during else ("closed", "-", 0.3)
        )
        style: dict[str, Any] = {
            "fc": (*to_rgb(_CLOSED), alpha),
            "ec": _CLOSED,
            "ls": line,
            "label": label,
        }
        keys[label] = axes.add_patch(Polygon(closure.polygon, zorder=1.5, **style))
        x, y = np.mean(closure.polygon, axis=0).tolist()
        _write(axes, scene.label(closure.name), (x, y), fontsize=8, color=_CLOSED, xytext=(0, -10))
    served = {stop.poi for cycle in plan.robots for stop in cycle.stops}
    if keys and (left := [poi.position for poi in scenario.pois if poi.name not in served]):
        (keys["left"],) = axes.plot(*np.array(left).T, "x", color=INK, label="POI, shut off")
    return list(keys.values())


def _draw_walls(axes: Axes, occupancy: OccupancyMap) -> None:
    rows, columns = occupancy.cells.shape
    axes.imshow(
        wall_pixels(occupancy),
        origin="lower",
        extent=(0, columns, 0, rows),
        transform=Affine2D(occupancy.grid_to_world) + axes.transData,
        zorder=1,
    )


def _draw_cycle(
    axes: Axes, cycle: Cycle, plan: Plan, pen: Pen, scenario: Scenario, view: scene.View
) -> Line2D:
    # In a legend, matplotlib leaves out a label that starts with an underscore.
    label, sharers = scene.cycle_label(cycle, plan), len(scene.robots_on(cycle, plan))
    name = " " * label.startswith("_") + label
    if not cycle.stops:
        return Line2D([], [], linestyle="none", label=f"{name}: idle")
    x, y = np.array(scene.outline(cycle)).T
    scale = scene.mark_scale(scenario)
    width = 2.2 * scale**0.7
    axes.plot(x, y, color="white", lw=1.8 * width, alpha=0.8, zorder=2)
    text = f"{name}: {figure(cycle.energy_j)} J in {duration(cycle.period_s)}"
    if sharers > 1:
        text += f" each, {duration(cycle.period_s / sharers)} apart"
    style = (0, pen.dashes) if pen.dashes else "-"
    (line,) = axes.plot(x, y, color=pen.colour, lw=width, linestyle=style, label=text, zorder=3)
    for kind in scene.StopKind:
        if points := [stop.position for stop in cycle.stops if scene.kind_of(stop) is kind]:
            mark = _mark(kind, pen.colour, scene.mark_scale(scenario, kind))
            axes.plot(*np.array(points).T, zorder=4, **mark)
    box = {"boxstyle": "round,pad=0.22", "fc": "white", "ec": pen.colour}
    _write(
        axes,
        label,
        scene.name_spot(cycle, view),
        fontsize=8 * scale**0.3,
        bbox=box,
    )
    return line


def _mark(kind: scene.StopKind, colour: str, scale: float) -> dict[str, Any]:
    hollow = kind is scene.StopKind.SILENT
    return {
        "label": kind.value,
        "linestyle": "none",
        "marker": "D" if kind is scene.StopKind.VIRTUAL else "o",
        "markersize": (5.5 if hollow else 9) * scale,
        "markerfacecolor": "white" if hollow else colour,
        "markeredgecolor": colour if hollow else "white",
        "markeredgewidth": 1.2 * scale,
    }


def _write(axes: Axes, name: str, point: Point, **style: Any) -> None:
    style = {"xytext": (0, 0), "ha": "center", "va": "center", "color": INK, "zorder": 5, **style}
    axes.annotate(name, point, textcoords="offset points", parse_math=False, **style)
