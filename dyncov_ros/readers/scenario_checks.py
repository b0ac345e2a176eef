"""Checks between the keys of a scenario file, and warnings of likely slips of the unit.

A scenario that is merely infeasible passes them: the planner explains that better. They are not
made when a Scenario is built, because replanning drops robots that other keys still name.
"""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.scenario.channel_settings import ChannelSettings, SurveyColumns
from dyncov_ros.scenario.fields import FieldError
from dyncov_ros.scenario.limits import MAX_SAMPLES
from dyncov_ros.scenario.names import transmitter_key
from dyncov_ros.scenario.poi import LARGEST_YAW_RAD, Dock, Place, Poi
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.scenario.survey import Survey
from dyncov_ros.wording import listed, quoted, suggestion


def is_bag(path: Path) -> bool:
    """Whether this is a recording's folder or one of its files."""
    return path.is_dir() or path.suffix in (".db3", ".mcap") or path.name == "metadata.yaml"


def cross_check(scenario: Scenario) -> None:
    """Raise FieldError where keys contradict each other or name what does not exist."""
    _check_names(scenario)
    _check_commands(scenario)
    _check_work(scenario)
    _check_batteries(scenario)
    _check_limits(scenario)
    _check_stations(scenario)
    if scenario.channel is None:
        _check_gains_known(scenario)
    else:
        _check_channel(scenario.channel)
    if scenario.site.keepout and not scenario.site.map:
        raise FieldError("site.keepout", "needs site.map, on which its zones lie")


def _check_names(scenario: Scenario) -> None:
    known = {
        "robot": dict.fromkeys(robot.name for robot in scenario.robots),
        "dock": dict.fromkeys(dock.name for dock in scenario.docks),
        "action": dict.fromkeys(scenario.actions),
    }

    def check(where: str, kind: str, name: str) -> None:
        _check_known(where, kind, name, known[kind])

    for index, poi in enumerate(scenario.pois):
        for name in poi.service_rate:
            check(f"pois[{index}].service_rate", "robot", name)
    for group, kind in (("pois", "action"), ("robots", "action"), ("docks", "robot")):
        for index, member in enumerate(getattr(scenario, group)):
            for name in getattr(member, f"{kind}s") or ():
                check(f"{group}[{index}].{kind}s", kind, name)
    if isinstance(charges := scenario.simulation.start_charge, dict):
        for name in charges:
            check("simulation.start_charge", "robot", name)
    for group, kind in (
        ("breakdowns", "robot"),
        ("weak_batteries", "robot"),
        ("dock_faults", "dock"),
    ):
        for index, mishap in enumerate(getattr(scenario.simulation, group)):
            check(f"simulation.{group}[{index}].{kind}", kind, getattr(mishap, kind))
    for index, command in enumerate(scenario.simulation.commands):
        if command.robot:
            check(f"simulation.commands[{index}].robot", "robot", command.robot)
        for name in command.actions or ():
            check(f"simulation.commands[{index}].actions", "action", name)


def _check_known(where: str, kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        plural = f"{kind}es" if kind.endswith("ch") else f"{kind}s"
        advice = suggestion(name, known) if known else f"there are no {plural}"
        raise FieldError(where, f"no {kind} is named {quoted(name)}; {advice}")


def _check_commands(scenario: Scenario) -> None:
    """Each scripted command must name what exists by its time."""
    known = {
        "POI": dict.fromkeys(poi.name for poi in scenario.pois),
        "closure": dict.fromkeys(closure.name for closure in scenario.site.closures),
        "dispatch": {},
    }
    makes = {"set_poi": "POI", "close": "closure", "dispatch": "dispatch"}
    needs = {"remove_poi": "POI", "open": "closure", "cancel": "dispatch"}
    script = sorted(enumerate(scenario.simulation.commands), key=lambda entry: entry[1].at_s)
    for index, command in script:
        verb, name, where = (
            command.command,
            command.name or "",
            f"simulation.commands[{index}].name",
        )
        if verb in needs:
            _check_known(where, needs[verb], name, known[needs[verb]])
        elif verb in ("set_poi", "dispatch") and None in (command.x, command.y):
            _check_known(where, "POI", name, known["POI"])
        if verb in makes:
            known[makes[verb]][name] = None
        elif verb == "remove_poi":
            del known["POI"][name]


def _check_work(scenario: Scenario) -> None:
    """Some robot must be able to do all the work at each POI, and to hold what it gives."""
    firsts = {poi.actions: at for at, poi in reversed(list(enumerate(scenario.pois)))}
    for index in sorted(firsts.values()):
        poi, where = scenario.pois[index], f"pois[{index}].actions"
        work = f"{listed(poi.actions)} at {quoted(poi.name)}"
        able = [robot for robot in scenario.robots if poi.suits(robot)]
        if not able:
            raise FieldError(where, f"no one robot can do {work}; see robots[].actions")
        size, room = scenario.expected_bytes(poi), max(robot.storage_bytes for robot in able)
        if size > room:
            cause = f"{work} gives {size:g} bytes, and the largest storage_bytes for it is {room:g}"
            raise FieldError(where, cause)


def _check_batteries(scenario: Scenario) -> None:
    charges = scenario.simulation.start_charge
    for index, robot in enumerate(scenario.robots):
        needs_dock = robot.battery_wh or scenario.charging == "every_lap"
        if needs_dock and scenario.docks and not any(d.admits(robot.name) for d in scenario.docks):
            cause = "has to charge, but no dock admits it; add it to the robots of one"
            raise FieldError(f"robots[{index}]", cause)
        if isinstance(charges, dict) and robot.name in charges and not robot.battery_wh:
            raise FieldError("simulation.start_charge", f"{robot.name} has no battery_wh")


def _check_limits(scenario: Scenario) -> None:
    limits = {"max_period_s": scenario.max_period_s}
    limits |= {f"the max_revisit_s of {quoted(p.name)}": p.max_revisit_s for p in scenario.pois}
    for name, limit_s in limits.items():
        if scenario.min_period_s > limit_s:
            cause = f"{scenario.min_period_s:g} is above {name}, {limit_s:g}; change one of them"
            raise FieldError("min_period_s", cause)
    if scenario.charging == "every_lap" and not scenario.docks:
        raise FieldError("charging", "every_lap needs docks; list at least one")


def _check_stations(scenario: Scenario) -> None:
    channel, stations = scenario.channel or ChannelSettings(), scenario.link.stations
    if stations and channel.transmitter:
        cause = "contradicts link.stations; give each station its own transmitter"
        raise FieldError("channel.transmitter", cause)
    sources: dict[tuple[str, str | None], str] = {}
    for index, station in enumerate(stations):
        where = f"link.stations[{index}]"
        if station.position is None and channel.survey is None:
            raise FieldError(where, "needs x and y, or a channel.survey to estimate them from")
        if station.column and channel.survey and is_bag(channel.survey):
            raise FieldError(f"{where}.column", "is for a table, but channel.survey is a recording")
        claims = {
            "transmitter": transmitter_key(station.transmitter or ""),
            "column": station.column,
        }
        for name, value in claims.items():
            if value and (other := sources.setdefault((name, value), station.name)) != station.name:
                raise FieldError(f"{where}.{name}", f"is that of the station {quoted(other)} too")


def _check_gains_known(scenario: Scenario) -> None:
    groups: dict[str, Sequence[Place]] = {
        "pois": scenario.pois,
        "virtual_pois": scenario.listed_virtual_pois,
        "docks": scenario.docks if scenario.charging == "every_lap" else (),
    }
    for group, places in groups.items():
        for index, place in enumerate(places):
            if place.gain_db is None:
                cause = (
                    f"{quoted(place.name)} has no gain_db, and there is no channel section to "
                    "predict it from; add one of the two"
                )
                raise FieldError(f"{group}[{index}]", cause)
    if scenario.virtual_pois == "auto":
        raise FieldError("virtual_pois", "auto needs a channel section to find good places on")


def _check_channel(channel: ChannelSettings) -> None:
    if channel.synthetic_samples > MAX_SAMPLES:
        raise FieldError("channel.synthetic_samples", f"is past the limit of {MAX_SAMPLES:,}")
    if channel.survey and channel.synthetic_samples:
        raise FieldError("channel.synthetic_samples", "contradicts channel.survey; keep one")
    if channel.floor_dbm is not None and channel.floor_dbm >= 0:
        raise FieldError("channel.floor_dbm", "must be negative, as every valid RSSI is")
    columns = channel.columns
    if (columns.x or columns.y) and (columns.latitude or columns.longitude):
        raise FieldError("channel.columns", "name x and y or latitude and longitude, not both")
    if channel.survey is None:
        return
    if not is_bag(channel.survey):
        for name in ("topic", "field", "pose_topic"):
            if getattr(channel, name):
                cause = "is for a recording, but channel.survey is a table"
                raise FieldError(f"channel.{name}", cause)
    elif channel.part or channel.level:
        where = "channel.part" if channel.part else "channel.level"
        raise FieldError(where, "is for a table, but channel.survey is a recording")
    elif columns != SurveyColumns(transmitter=columns.transmitter):
        raise FieldError("channel.columns", "is for a CSV, but channel.survey is a recording")
    elif channel.topic is None and (channel.field or channel.pose_topic):
        where = "channel.field" if channel.field else "channel.pose_topic"
        raise FieldError(where, "needs channel.topic, the topic with the levels")


# Thermal noise in 125 kHz, the band of LoRa, is -123 dBm. Wi-Fi noise in dBW is -125 or less.
_QUIETEST_NOISE_DBM = -120.0
_USUAL_NOISE_DBM = -90.0
_STRONGEST_RADIO_W = 10.0
_FASTEST_ROBOT_MPS = 40.0
_LARGEST_BATTERY_WH = 50_000.0
_WIDEST_SITE_IN_DEGREES = 0.5
# Two independent Rayleigh levels differ by a median 10 log10(3) dB. The median of n such steps
# has a standard error near 6 / sqrt(n) dB, and four of those are allowed.
_RAYLEIGH_STEP_DB = 4.8
_STEP_CHANCE_DB = 25.0
_DEGREES_AS_METRES = (
    "span less than half a metre, so x and y look like degrees; if they are, "
    "call them longitude and latitude, and give a station in the same way"
)


def scenario_slips(scenario: Scenario) -> Iterator[str]:
    link = scenario.link
    if link.noise_dbm <= _QUIETEST_NOISE_DBM:
        yield (
            f"link.noise_dbm: {link.noise_dbm:g} is quieter than most receivers; "
            f"if it is in dBW, write {link.noise_dbm + 30:g}"
        )
    elif link.noise_dbm <= _USUAL_NOISE_DBM and _has_30_db_to_spare(scenario):
        yield (
            f"link.noise_dbm: at {link.noise_dbm:g}, no POI needs a thousandth of any radio's "
            f"power; if it is in dBW, as in the paper, write {link.noise_dbm + 30:g}"
        )
    if link.noise_dbm >= 0:
        yield f"link.noise_dbm: {link.noise_dbm:g} is not negative; is it in watts?"
    if link.snr_threshold_db >= 100:
        yield f"link.snr_threshold_db: {link.snr_threshold_db:g} looks like a plain ratio, not dB"
    if link.tx_duration_s > scenario.max_period_s:
        yield (
            f"link.tx_duration_s: {link.tx_duration_s:g} is longer than max_period_s, "
            f"{scenario.max_period_s:g}; is it in milliseconds?"
        )
    if strong := [each for each in scenario.robots if each.max_tx_power_w > _STRONGEST_RADIO_W]:
        yield (
            f"robots[{strong[0].name}].max_tx_power_w: {strong[0].max_tx_power_w:g} W is more "
            "than most radios give; is it in dBm or milliwatts?"
        )
    if fast := [each for each in scenario.robots if each.max_speed_mps > _FASTEST_ROBOT_MPS]:
        yield (
            f"robots[{fast[0].name}].max_speed_mps: {fast[0].max_speed_mps:g} m/s is faster "
            "than most robots; is it in cm/s or km/h?"
        )
    if amplified := [poi for poi in scenario.pois if (poi.gain_db or 0) > 0]:
        yield (
            f"pois[{amplified[0].name}].gain_db: {amplified[0].gain_db:g} is positive; "
            "a path loss of 60 dB is a gain of -60"
        )
    if _look_like_degrees(np.array([poi.position for poi in scenario.pois])):
        yield f"the POIs {_DEGREES_AS_METRES}"
    headed: list[Poi | Dock] = [*scenario.pois, *scenario.docks]
    if turned := [place for place in headed if abs(place.yaw_rad or 0) > LARGEST_YAW_RAD]:
        yield (
            f"the yaw_rad of {quoted(turned[0].name)}, {turned[0].yaw_rad:g}, is more than a full "
            "turn; is it in degrees?"
        )
    has_bytes = scenario.bytes_per_backlog or any(map(scenario.expected_bytes, scenario.pois))
    if has_bytes and not link.rates:
        yield "results have bytes, but without link.rates their uploads are planned to take no time"
    if unused := scenario.actions.keys() - _actions_used(scenario):
        yield f"actions: no POI lists {listed(sorted(unused))}, so only a command can ask for that"
    yield from _battery_slips(scenario)


def _actions_used(scenario: Scenario) -> set[str]:
    lists = [poi.actions for poi in scenario.pois]
    return set().union(*lists, *(each.actions or () for each in scenario.simulation.commands))


def _battery_slips(scenario: Scenario) -> Iterator[str]:
    batteries = {robot.name: robot.battery_wh for robot in scenario.robots if robot.battery_wh}
    for name, battery_wh in batteries.items():
        if battery_wh > _LARGEST_BATTERY_WH:
            yield f"robots[{name}].battery_wh: {battery_wh:g} is more than most hold; is it joules?"
            break
    if batteries and not scenario.docks:
        yield "robots have a battery_wh, but there are no docks, so none can ever charge"
    if scenario.docks and not batteries and scenario.charging == "as_needed":
        yield "there are docks, but no robot has a battery_wh, so none will go to charge"


def survey_slips(survey: Survey) -> Iterator[str]:
    if _look_like_degrees(survey.positions):
        yield f"the samples {_DEGREES_AS_METRES}"
    if len(survey) > 1 and not np.ptp(survey.positions, axis=0).any():
        yield "every sample has one position; are these the columns of the end that moved?"
    if len(survey) and np.median(survey.gain_db) > 0:
        yield "most levels are above the sender's own power; is channel.sender_power_dbm in dBm?"
    if len(survey) and survey.censored.all():
        yield "every sample is lost or at channel.floor_dbm, so none gives a level"
    if (scatter_db := _scatter_beyond_fading_db(survey)) is not None:
        yield (
            f"samples at one position differ by a median {scatter_db:.0f} dB, more than fading "
            "explains; if they are of several transmitters, which make no one channel, name the "
            "column that tells them apart under channel.columns.transmitter"
        )


def _scatter_beyond_fading_db(survey: Survey) -> float | None:
    """The median step between successive samples at one position, if it is too large."""
    heard = ~survey.censored
    stayed = ~np.diff(survey.positions[heard], axis=0).any(axis=1)
    steps_db = np.abs(np.diff(survey.gain_db[heard]))[stayed]
    if not len(steps_db):
        return None
    median_db = float(np.median(steps_db))
    chance_db = max(_STEP_CHANCE_DB / np.sqrt(len(steps_db)), 1)
    return median_db if median_db > _RAYLEIGH_STEP_DB + chance_db else None


def _has_30_db_to_spare(scenario: Scenario) -> bool:
    """Whether every gain is known, and the link would still close with dBW taken for dBm."""
    gains = [poi.gain_db for poi in scenario.pois if poi.gain_db is not None]
    if len(gains) < len(scenario.pois):
        return False
    weakest_radio_w = min(robot.max_tx_power_w for robot in scenario.robots)
    return scenario.link.needed_power_w(min(gains) - 30) <= weakest_radio_w


def _look_like_degrees(positions: Floats) -> bool:
    if len(positions) < 2:
        return False
    span = np.ptp(positions, axis=0).max()
    nearer, farther = np.sort(np.abs(positions[0]))
    return bool(0 < span < _WIDEST_SITE_IN_DEGREES and nearer <= 90 and 1 < farther <= 180)
