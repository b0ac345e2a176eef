"""The mission's course in time: its replans, and the data that the replay runs on."""

from dataclasses import dataclass
from datetime import timezone
from typing import Any

import numpy as np

from dyncov_ros.report.chart import SIDE, Axis, Frame
from dyncov_ros.report.mission_charts import BacklogCharts
from dyncov_ros.station.record import MissionRecord, RobotRecord
from dyncov_ros.wording import Clock

_MOST_LISTED = 200


@dataclass(frozen=True)
class Replan:
    time_s: float
    version: int
    reason: str


class Replans:
    """The plans after the first: `rerouted` changed a cycle, and `retuned` kept them all."""

    def __init__(self, record: MissionRecord) -> None:
        new_routes = {issued.version for issued in record.plans}
        replans = [Replan(*replan) for replan in record.replans]
        rerouted = [replan for replan in replans if replan.version in new_routes]
        retuned = [replan for replan in replans if replan.version not in new_routes]
        self.rerouted, self.retuned = rerouted[:_MOST_LISTED], retuned[:_MOST_LISTED]
        self.unlisted = max(record.plan_count - 1 - len(self.rerouted) - len(self.retuned), 0)
        time = Axis.of_time(record.detail_until_s)
        self.rerouted_marks, self.retuned_marks = _marks(rerouted, time), _marks(retuned, time)


def replay_data(record: MissionRecord, site: Frame, charts: BacklogCharts) -> dict[str, Any]:
    """For replay.js. Series are in columns, with positions in the square of `site`."""
    backlog = charts.frame
    issued = [*record.plans, *filter(None, [record.last_plan])]
    places = {poi.name: poi.position for plan in issued for poi in plan.pois}
    versions = [(first.issued_s, first.version) for first in record.plans[:1]]
    versions += [(time_s, version) for time_s, version, _ in record.replans]
    # Backlogs are shares of the chart's height, so that their size on file is the same in any unit.
    return {
        "side": SIDE,
        "end": backlog.x.high,
        "clock": _clock(record.clock),
        "windows": charts.windows,
        "fullBacklog": backlog.y.high,
        "plans": {
            "time": [time_s for time_s, _ in versions],
            "version": [version for _, version in versions],
        },
        "robots": [_robot(robot, site) for robot in record.robots.values()],
        "pois": [
            {
                "name": poi.name,
                "at": site.whole(places[poi.name])[0].tolist(),
                "time": _times([time_s for time_s, _ in poi.trace]),
                "level": backlog.y.share([level for _, level in poi.trace]).round(5).tolist(),
            }
            for poi in record.pois.values()
            if poi.name in places
        ],
    }


def _clock(clock: Clock) -> dict[str, Any] | None:
    """The site's time, whatever the zone of the reader's browser."""
    if (first := clock.local(0.0)) is None:
        return None
    if clock.zone:
        return {"zero": first.timestamp(), "zone": str(clock.zone)}
    return {"zero": first.replace(tzinfo=timezone.utc).timestamp(), "zone": "UTC"}


def _robot(robot: RobotRecord, site: Frame) -> dict[str, Any]:
    track = np.array(robot.track).reshape(-1, 3)
    x, y = site.whole(track[:, 1:]).T.tolist()
    sent = robot.transmissions
    return {
        "time": _times(track[:, 0].tolist()),
        "x": x,
        "y": y,
        "charge": {
            "time": _times([time_s for time_s, _ in robot.charge]),
            "level": [round(level, 3) for _, level in robot.charge],
        },
        "sent": {
            "time": _times([report.time_s for report in sent]),
            "delivered": [int(report.delivered) for report in sent],
        },
    }


def _times(times_s: list[float]) -> list[float]:
    # Rounded down, so that the end of the replay is not before the last of them.
    return [int(100 * time_s) / 100 for time_s in times_s]


def _marks(replans: list[Replan], time: Axis) -> list[float]:
    """Places along the time axis in percent, without those that would cover each other."""
    return sorted({round(time.percent(replan.time_s), 1) for replan in replans})
