"""The map of the report and of the live page: the channel, the walls and each plan's cycles."""

import base64
import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.planning.plan import Cycle, Plan
from dyncov_ros.protocol.forecast import Forecast
from dyncov_ros.protocol.messages import IssuedPlan
from dyncov_ros.report import scene
from dyncov_ros.report.chart import Axis, Frame
from dyncov_ros.report.map_labels import FONT_PX, WIDTHS_PX, Label, place_labels
from dyncov_ros.report.palette import channel_pixels, pens_for
from dyncov_ros.report.scene import wall_pixels, walls_in
from dyncov_ros.scenario.closure import Polygon
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.occupancy import OccupancyMap
from dyncov_ros.site.travel import Travel
from dyncov_ros.station.record import MissionRecord

# Of all the plans together. Past it, the replay skips from the earlier plans to the last.
_MOST_CORNERS = 120_000
# The radii of marks at their full size, as site.css and site.html draw them.
_POI_PX = 6.5
_LANDMARK_PX = 9.0


@dataclass(frozen=True)
class Picture:
    """A PNG as a data URL, and the SVG matrix that takes the unit square to its place."""

    url: str
    matrix: str


@dataclass(frozen=True)
class DrawnCycle:
    """SVG paths and attributes for one cycle, and the robots that drive it."""

    robots: list[str]
    line: str
    silent: str
    sending: str
    virtual: list[dict[str, str]]


@dataclass(frozen=True)
class DrawnName:
    """An SVG text element."""

    text: str
    attributes: dict[str, str]


@dataclass(frozen=True)
class ClosedArea:
    """A closure on the map. `spans_s` are the times at which the replay shows it as closed."""

    name: str
    polygon: Polygon
    spans_s: Sequence[tuple[float, float]] = ()


class SiteMap:
    """`plans` holds those that the replay can show, and ends with the last."""

    name_widths_px, name_font_px = WIDTHS_PX, FONT_PX

    def __init__(
        self,
        scenario: Scenario,
        plans: Sequence[IssuedPlan],
        forecast: Forecast | None,
        travel: Travel,
        driven: Sequence[Point] = (),
        closures: Sequence[ClosedArea] = (),
    ) -> None:
        self.scenario, self.plans, self.closures = scenario, plans, closures
        self.pens = pens_for(scenario, plans[-1].plan if plans else None)
        estimated = forecast.station_positions if forecast else ()
        places = [*driven, *(poi.position for issued in plans[-1:] for poi in issued.pois)]
        self.view = view = scene.View.around(scenario, [p.plan for p in plans], places, estimated)
        longer_m = max(view.width, view.height)
        self.frame = Frame(
            Axis(view.left, view.right, "x (m)", room=view.width / longer_m),
            Axis(view.bottom, view.top, "y (m)", room=min(1.5 * view.height / longer_m, 1)),
        )
        self.scales = {kind: scene.mark_scale(scenario, kind) for kind in scene.StopKind}
        self.stations, self.station_label = view.station_marks(scenario, estimated)
        stops = [stop for p in self.plans for cycle in p.plan.robots for stop in cycle.stops]
        self.kinds = {scene.kind_of(stop) for stop in stops}
        self.walls = self._walls(travel.occupancy) if travel.occupancy else None
        self.channel: Picture | None = None
        self.gain: Axis | None = None
        self.borders = ""
        # Without a channel section, the forecast between the POIs is only a guess.
        if forecast and scenario.channel:
            self.gain = Axis(*scene.gain_limits(forecast.on_grid.mean_gain_db))
            self.channel = self._channel(forecast, self.gain)
            if len(scenario.link.stations) > 1:
                edges = scene.station_borders(forecast.grid, forecast.on_grid.station)
                self.borders = "".join(map(self.frame.line, edges))
        self._place_names()

    @classmethod
    def of_mission(cls, record: MissionRecord, travel: Travel) -> "SiteMap":
        driven = [(x, y) for robot in record.robots.values() for _, x, y in robot.track]
        closures = _closures_of(record)
        return cls(
            record.scenario, _plans_to_draw(record), record.forecast, travel, driven, closures
        )

    def cycles(self, issued: IssuedPlan) -> list[DrawnCycle]:
        return [self._draw(cycle, issued.plan) for cycle in scene.distinct_cycles(issued.plan)]

    def unserved(self, issued: IssuedPlan) -> str:
        """A path of the POIs that are in no cycle."""
        served = {stop.poi for cycle in issued.plan.robots for stop in cycle.stops}
        return self.frame.dots([poi.position for poi in issued.pois if poi.name not in served])

    def names(self, issued: IssuedPlan) -> list[DrawnName]:
        """The names that show with this plan, beside `lasting_names`."""
        cycles, names = self._cycle_labels(issued.plan), self._names
        if issued is not self.plans[-1]:
            names = names | self._drawn(dict.fromkeys(cycles, "cycle-name"))
        passing = [label for label in self._poi_labels(issued) if label not in self._lasting]
        return [names[label] for label in (*passing, *cycles) if label in names]

    def _place_names(self) -> None:
        """All plans' names are placed at once, so that none jumps about in the replay."""
        docks = scene.labels(dock.name for dock in self.scenario.docks)
        places = [(dock.position, docks[dock.name]) for dock in self.scenario.docks]
        landmarks = [Label(text, at, _LANDMARK_PX, True) for at, text in (*places, *self.stations)]
        cycles = self._cycle_labels(self.plans[-1].plan) if self.plans else []
        by_plan = [self._poi_labels(issued) for issued in reversed(self.plans)] or [[]]
        areas = [Label(scene.label(area.name), self._side_middle(area)) for area in self.closures]
        self._lasting = {*landmarks, *areas}.union(set(by_plan[0]).intersection(*by_plan))
        self._names = self._drawn(
            dict.fromkeys(landmarks, "landmark")
            | dict.fromkeys(areas, "closure-name")
            | dict.fromkeys(cycles, "cycle-name")
            | {label: "poi-name" for labels in by_plan for label in labels}
        )
        self.lasting_names = [name for label, name in self._names.items() if label in self._lasting]

    def _side_middle(self, area: ClosedArea) -> Point:
        """Of its highest side on the map. A POI often lies in the middle of the area."""
        view = self.view
        shown = np.clip(area.polygon, (view.left, view.bottom), (view.right, view.top))
        sides = (shown + np.roll(shown, 1, axis=0)) / 2
        x, y = sides[sides[:, 1].argmax()].tolist()
        return (x, y)

    def _poi_labels(self, issued: IssuedPlan) -> list[Label]:
        radius_px = _POI_PX * self.scales[scene.StopKind.SILENT]
        return [Label(*named, radius_px) for named in scene.poi_labels(issued.plan, issued.pois)]

    def _cycle_labels(self, plan: Plan) -> list[Label]:
        return [
            Label(scene.cycle_label(cycle, plan), scene.name_spot(cycle, self.view), bold=True)
            for cycle in scene.distinct_cycles(plan)
        ]

    def _drawn(self, classes: dict[Label, str]) -> dict[Label, DrawnName]:
        drawn, placements = {}, place_labels(list(classes), self.view)
        for (label, kind), at in zip(classes.items(), placements, strict=True):
            if at and label.text:
                shift = {
                    "dx": f"{at.right_px / FONT_PX:.2f}em",
                    "dy": f"{at.down_px / FONT_PX:.2f}em",
                }
                attributes = {"class": f"{kind} step-{at.step}", **self.frame.spot(label.point)}
                drawn[label] = DrawnName(label.text, attributes | shift)
        return drawn

    def _draw(self, cycle: Cycle, plan: Plan) -> DrawnCycle:
        frame = self.frame
        silent, sending, virtual = (
            [stop.position for stop in cycle.stops if scene.kind_of(stop) is kind]
            for kind in scene.StopKind
        )
        return DrawnCycle(
            robots=scene.robots_on(cycle, plan),
            line=frame.line(scene.outline(cycle)),
            silent=frame.dots(silent),
            sending=frame.dots(sending),
            virtual=[frame.spot(point) for point in virtual],
        )

    def _channel(self, forecast: Forecast, gain: Axis) -> Picture:
        left, right, bottom, top = forecast.grid.extent
        shares = gain.share(forecast.on_grid.mean_gain_db).reshape(forecast.grid.shape)
        corners = np.array([(left, bottom), (right, bottom), (left, top)])
        return self._picture(channel_pixels(shares), corners)

    def _walls(self, occupancy: OccupancyMap) -> Picture:
        walls = walls_in(self.view, occupancy)
        return self._picture(wall_pixels(walls), walls.corners[[0, 1, 3]])

    def _picture(self, pixels: NDArray[np.uint8], corners: Floats) -> Picture:
        """`corners` are where the first pixel, the end of its row and the end of its column lie."""
        file = io.BytesIO()
        Image.fromarray(pixels).save(file, format="png")
        first, row_end, column_end = self.frame.place(corners)
        matrix = " ".join(f"{n:.1f}" for n in (*(row_end - first), *(column_end - first), *first))
        return Picture(
            f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}", matrix
        )


def _closures_of(record: MissionRecord) -> list[ClosedArea]:
    spans_s = defaultdict(list)
    for span in record.closures:
        until_s = min(span.until_s, record.duration_s)
        spans_s[span.name, span.polygon].append((max(span.from_s, 0.0), until_s))
    return [ClosedArea(name, polygon, spans) for (name, polygon), spans in spans_s.items()]


def _plans_to_draw(record: MissionRecord) -> list[IssuedPlan]:
    if record.last_plan is None:
        return []
    earlier = [issued for issued in record.plans if issued is not record.last_plan]
    # A cycle's own markup weighs about as much as this many corners.
    weights = [sum(len(scene.outline(c)) + 100 for c in issued.plan.robots) for issued in earlier]
    return [*earlier[: np.searchsorted(np.cumsum(weights), _MOST_CORNERS)], record.last_plan]
