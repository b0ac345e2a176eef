"""The mission's outcome in a few findings, and what a reader must know to weigh them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import fmean

from scipy.special import betaincinv

from dyncov_ros.report.story import LIMIT_TITLES, Tone
from dyncov_ros.report.wording import change, figure, figure_below, percentage, proved_gap
from dyncov_ros.scenario.calendar import WALL_TIME_FROM_S
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.station.judging.series import Waits
from dyncov_ros.station.record import MissionRecord, PoiRecord
from dyncov_ros.station.verdict import TOLERANCE
from dyncov_ros.wording import counted, duration, listed, size

_TONES: dict[bool | None, Tone] = {True: "good", False: "bad", None: "open"}
_TAIL = 0.025


@dataclass(frozen=True)
class Finding:
    title: str
    value: str
    detail: str
    tone: Tone = "plain"


def headline(record: MissionRecord) -> tuple[Tone, str]:
    verdict = record.verdict
    if verdict.word == "broken":
        titles = dict.fromkeys(LIMIT_TITLES[breach.limit] for breach in verdict.breaches)
        return "bad", f"Broken: {listed([title[0].lower() + title[1:] for title in titles])}"
    if verdict.word == "undecided":
        return "open", "Undecided: the mission does not show that its limits are kept"
    attention = ", but readings need attention" if record.alerts else ""
    return "open" if attention else "good", f"Kept: every limit held{attention}"


def findings(record: MissionRecord) -> list[Finding]:
    found = [
        revisits(record),
        results(record),
        readings(record),
        backlog(record) if has_backlog(record) else None,
        batteries(record),
        idleness(record),
    ]
    return [*filter(None, found), delivery(record), energy(record), gap(record)]


def has_backlog(record: MissionRecord) -> bool:
    """A patrol may be for visits alone."""
    grows = any(poi.growth_rate for poi in record.scenario.pois)
    return grows or any(map(highest_backlog, record.pois.values()))


def revisits(record: MissionRecord) -> Finding:
    title, limits_s = "Worst revisit", revisit_limits(record)
    waits = {poi.name: poi.revisits for poi in (*record.current_pois, *record.pois.values())}
    value, detail, tone = _worst_wait(waits, limits_s, "revisit")
    oldest = max(record.current_pois, key=lambda poi: poi.worst_age_s)
    age = f"The station's news of {oldest.name} got {duration(oldest.worst_age_s)} old."
    if tone != "bad" and not all(poi.revisits.count for poi in record.open_pois):
        tone, age = "open", "Not every POI has been visited twice."
    return Finding(title, value, f"{detail} {age}", tone)


def results(record: MissionRecord) -> Finding | None:
    if not record.scenario.has_results:
        return None
    title, pois = "Slowest result", record.pois.values()
    waits = {poi.name: poi.delays for poi in pois if poi.delays.count or poi.delays.late}
    notes = [f"The station stored {size(record.result_bytes)}."] * bool(record.result_bytes)
    if failed := [poi.name for poi in pois if poi.failed_work]:
        times = counted(sum(poi.failed_work for poi in pois), "time")
        notes.append(f"The work failed {times}, at {listed(failed)}.")
    if not waits:
        return Finding(title, "None yet", " ".join(["No result came home.", *notes]), "open")
    value, detail, tone = _worst_wait(waits, delay_limits(record), "result")
    if lost := [b.who for b in record.verdict.breaches if b.limit == "storage_bytes"]:
        tone, notes = "bad", [*notes, f"Results were lost on {listed(lost)}."]
    return Finding(title, value, " ".join([detail, *notes]), tone)


def readings(record: MissionRecord) -> Finding | None:
    actions = record.scenario.actions
    watched = {n for n, a in actions.items() if (a.alert_above, a.alert_below) != (None, None)}
    if not watched:
        return None
    if not record.alerts:
        if any(seen.action in watched and seen.value is not None for seen in record.observations):
            return Finding("Readings", "No alert", "Every reading was within its levels.", "good")
        return Finding("Readings", "None yet", "No reading with an alert level came home.", "open")
    places = list(dict.fromkeys(f"{alert.action} at {alert.poi}" for alert in record.alerts))
    ongoing = sum(alert.until_s is None for alert in record.alerts)
    end = f"{ongoing:,} still so at the last reading" if ongoing else "All came back"
    return Finding("Readings", f"{len(places):,} past alert", f"{listed(places)}. {end}.", "bad")


def idleness(record: MissionRecord) -> Finding:
    detail = "The time since a POI's last visit, over all POIs and all working time."
    worst = f"The worst was {duration(record.worst_idleness_s)}."
    return Finding("Mean idleness", duration(record.mean_idleness_s), f"{detail} {worst}")


def _worst_wait(
    waits: Mapping[str, Waits], limits_s: Mapping[str, float], noun: str
) -> tuple[str, str, Tone]:
    """The wait that is worst for its own limit: its length, what to say of them all, and a tone."""
    name = tightest_first(waits, limits_s)[0]
    worst_s, limit_s = waits[name].worst_s, limits_s.get(name, math.inf)
    count, late = sum(w.count for w in waits.values()), [w.late for w in waits.values() if w.late]
    place = f"At {name}" + (f", whose limit is {duration(limit_s)}." if limit_s < math.inf else ".")
    if late:
        over = f"{counted(sum(late), noun)} ran over, at {counted(len(late), 'POI')}."
        return duration(worst_s), f"{place} {over}", "bad"
    if limit_s == math.inf:
        return duration(worst_s), f"{place} The scenario sets no limit.", "plain"
    allowance = f", which allows up to {TOLERANCE:.0%} over" * (worst_s > limit_s)
    on_time = f" {count:,} of {counted(count, noun)} on time{allowance}." * bool(count)
    return duration(worst_s), place + on_time, "good"


def tightest_first(waits: Mapping[str, Waits], limits_s: Mapping[str, float]) -> list[str]:
    def urgency(name: str) -> tuple[bool, float, float]:
        own = waits[name]
        return own.late > 0, own.worst_s / limits_s.get(name, math.inf), own.worst_s

    return sorted(waits, key=urgency, reverse=True)


def revisit_limits(record: MissionRecord) -> dict[str, float]:
    return {poi.name: record.scenario.revisit_limit_s(poi) for poi in _pois(record)}


def delay_limits(record: MissionRecord) -> dict[str, float]:
    return {poi.name: record.scenario.delay_limit_s(poi) for poi in _pois(record)}


def _pois(record: MissionRecord) -> Iterable[Poi]:
    """Each as it last stood."""
    issued = [*record.plans, *filter(None, [record.last_plan])]
    return {poi.name: poi for plan in issued for poi in plan.pois}.values() or record.scenario.pois


def batteries(record: MissionRecord) -> Finding | None:
    robots = record.robots.values()
    lows = [
        (robot.lowest_charge, robot.name) for robot in robots if robot.lowest_charge is not None
    ]
    if not lows:
        return None
    lowest, name = min(lows)
    drained = [b.who for b in record.verdict.breaches if b.limit == "battery_reserve"]
    reserve = f"{listed(drained)} went below the reserve" if drained else "No reserve was used"
    detail = f"Of {name}. {reserve}, with {counted(sum(r.dockings for r in robots), 'docking')}."
    return Finding("Lowest charge", percentage(max(lowest, 0.0)), detail, _TONES[not drained])


def highest_backlog(poi: PoiRecord) -> float:
    return max([poi.final_backlog, *poi.peak_backlog, *(backlog for _, backlog in poi.trace)])


def backlog(record: MissionRecord) -> Finding:
    pois = record.open_pois or record.current_pois
    verdicts = [poi.bounded for poi in pois]
    worst = max(pois, key=highest_backlog)
    detail = f"The highest was {figure(highest_backlog(worst))}, at {worst.name}."
    limits = {poi.name: poi.max_backlog for poi in _pois(record)}
    if shares := [(p.fullest / limits[p.name], p.name) for p in pois if p.fullest is not None]:
        share, name = max(shares)
        detail = f"The fullest was {name}, at {percentage(share, math.ceil)} of what it may hold."
    if overfull := [b.who for b in record.verdict.breaches if b.limit == "max_backlog"]:
        return Finding("Backlog", f"{len(overfull):,} overfull", detail, "bad")
    if growing := [poi.name for poi in pois if poi.bounded is False]:
        value, detail = f"{len(growing):,} of {len(pois):,} growing", f"At {listed(growing)}."
        if unvisited := sum(poi.bounded is False and not poi.visits for poi in pois):
            detail += f" {counted(unvisited, 'POI')} had no visit."
    elif None in verdicts:
        value = f"{verdicts.count(None):,} of {len(pois):,} undecided"
        detail += " Run more laps to see the peaks level off."
    else:
        value, detail = "Bounded", f"The robots keep up at every POI. {detail}"
    return Finding("Backlog", value, detail, _TONES[record.bounded])


def energy(record: MissionRecord) -> Finding:
    """Per period, of the robots that the last plan uses: a lost robot's POIs count only once."""
    title = "Energy per period"
    cycles = [c for c in record.last_plan.plan.robots if c.stops] if record.last_plan else []
    total = f"The mission took {figure(sum(r.energy_j for r in record.robots.values()))} J in all."
    since_s = record.plans[-1].issued_s if record.plans else 0.0
    latest = [[lap for lap in record.robots[c.name].laps if lap.began_s >= since_s] for c in cycles]
    if not latest or not all(latest):
        planned = f"{figure(sum(cycle.energy_j for cycle in cycles), 4)} J"
        detail = f"As planned: not every robot has a full lap of its latest cycle. {total}"
        return Finding(title, planned, detail, "open")
    measured_j = sum(fmean(lap.energy_j for lap in laps) for laps in latest)
    planned_j = sum(fmean(lap.planned_energy_j for lap in laps) for laps in latest)
    against = f"{change(measured_j, planned_j)} against the planned {figure(planned_j, 4)} J"
    detail = f"Measured{' on the latest cycles' * (len(record.plans) > 1)}, {against}. {total}"
    return Finding(title, f"{figure(measured_j, 4)} J", detail)


def gap(record: MissionRecord) -> Finding:
    """Of the first plan. Later plans come from a short search that proves nothing."""
    title, scenario = "Proved gap", record.scenario
    if not record.plans:
        return Finding(title, "No plan", "The mission ended before its first plan.", "open")
    if scenario.mission.fixed_power:
        return Finding(title, "None", "A plan at fixed power makes no claim to be the best.")
    plan = record.plans[0].plan
    weighted = ", weighted" * any(robot.weight != 1 for robot in scenario.robots)
    first = f"The first plan needs {figure(plan.objective_j, 4)} J per period{weighted}."
    if plan.objective == "revisit":
        first = f"The first plan has a worst revisit of {duration(plan.worst_revisit_s)}."
    proved = proved_gap(plan)
    if proved is None:
        return Finding(title, "Not proved", f"{first} No lower bound was proved.", "open")
    # A later plan may well need less, once the channel is better known.
    premises = ["the channel as first predicted"] if scenario.channel else []
    if scenario.mode == "efficient" and scenario.virtual_pois:
        premises.append("the virtual POIs considered")
    if plan.timing == "driven":
        premises.append("driven timing")
    rivals = f"With {listed(premises)}, no plan" if premises else "No plan"
    later = " Later plans carry no proof." * (record.plan_count > 1)
    if plan.status == "optimal":
        better = "does better" if plan.objective == "revisit" else "needs less"
        return Finding(title, "Optimal", f"{first} {rivals} {better}.{later}", "good")
    bound = f"{rivals} needs less than {figure_below(plan.lower_bound_j, 4)} J."
    if plan.objective == "revisit":
        bound = f"{rivals} does better by more than that share."
    return Finding(title, proved, f"{first} {bound}{later}")


def expected_delivery(record: MissionRecord) -> tuple[float, str]:
    """The least share of first attempts that should arrive, and how to name it."""
    confidence = record.scenario.link.confidence
    stated = f"the confidence of {100 * confidence:g}%"
    # Only a simulation loses packets as its scenario says.
    is_real = (record.began_s or 0.0) >= WALL_TIME_FROM_S
    if is_real or not (loss := record.scenario.simulation.network.loss):
        return confidence, stated
    left = confidence * (1 - loss)
    return left, f"the {percentage(left)} that a network loss of {100 * loss:g}% leaves of {stated}"


def delivery(record: MissionRecord) -> Finding:
    title, (confidence, aim) = "Delivered at the first attempt", expected_delivery(record)
    attempts = sum(robot.first_attempts for robot in record.robots.values())
    delivered = sum(robot.first_delivered for robot in record.robots.values())
    if not attempts:
        return Finding(title, "Nothing sent", f"There is nothing to hold against {aim}.", "open")
    low, high = chance_interval(delivered, attempts)
    tone: Tone
    if high < confidence:
        tone, judgement = "bad", f"short of {aim} by more than chance explains"
    elif attempts * (1 - confidence) < 1:
        tone, judgement = "open", f"too few to test {aim}"
    elif delivered / attempts < confidence:
        tone, judgement = "plain", f"below {aim}, but within chance"
    else:
        tone, judgement = "good", f"that meets {aim}"
    spread = f"The 95% interval is {percentage(low)} to {percentage(high, math.ceil)}."
    detail = f"{delivered:,} of {attempts:,}: {judgement}. {spread}"
    if any(incident.kind == "outage" for incident in record.incidents):
        detail += " Attempts during an outage are among them, which says nothing of the radio."
        tone = "open" if tone == "bad" else tone
    return Finding(title, percentage(delivered / attempts), detail, tone)


def chance_interval(successes: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for the chance of a success."""
    failures = trials - successes
    low = betaincinv(successes, failures + 1, _TAIL) if successes else 0.0
    high = betaincinv(successes + 1, failures, 1 - _TAIL) if failures else 1.0
    return float(low), float(high)


def cautions(record: MissionRecord) -> list[str]:
    """Whatever sets this mission apart from one that ran to plan."""
    scenario, notes = record.scenario, list(record.notes)
    if scenario.mission.fixed_power:
        notes.append(
            "This is the communication-unaware baseline: each robot sends at one fixed power, "
            "with no retries and no replanning."
        )
    if not record.complete:
        notes.append(f"The mission was stopped after {duration(record.duration_s)}.")
    if record.began_s is not None:
        notes.append(
            "This is what had reached the station. A wait that is still open counts up to the "
            "last word from the POI's robot, unless that robot has long been silent."
        )
    if record.last_plan:
        plan = record.last_plan.plan
        if plan.status == "degraded" and not scenario.mission.fixed_power:
            notes.append(f"As predicted, the last plan breaks limits: {'; '.join(plan.notes)}")
        if absent := absent_robots(record):
            notes.append(f"The last plan does without {listed(absent)}, {absence(record)}.")
        leaders = dict.fromkeys(cycle.leader for cycle in plan.robots if cycle.leader)
        for leader in leaders:
            names = listed([cycle.name for cycle in plan.robots if cycle.leader == leader])
            notes.append(f"In the last plan, {names} share a cycle, evenly spaced.")
    if record.time_off:
        off = duration(sum(until_s - from_s for from_s, until_s in record.time_off))
        notes.append(f"Only working hours are judged, which leaves out {off}.")
    if closed := [poi.name for poi in record.current_pois if poi.closed]:
        notes.append(f"Closed at the end, and not judged while closed: {listed(closed)}.")
    if failed := sum(robot.failed_drives for robot in record.robots.values()):
        notes.append(f"{counted(failed, 'drive')} did not reach the stop.")
    return notes


def closest_approach(record: MissionRecord) -> str:
    if record.closest_m is None:
        return ""
    scenario, text = record.scenario, f"{record.closest_m:.2f} m, {listed(record.closest_robots)}"
    if record.closest_m < 2 * scenario.site.robot_radius_m and not scenario.simulation.collisions:
        text += " (simulation.collisions is off, so robots may pass through each other)"
    return f"closest approach: {text}"


def absence(record: MissionRecord) -> str:
    return "lost, stopped or charging" if record.scenario.docks else "lost or stopped"


def absent_robots(record: MissionRecord) -> list[str]:
    """A plan lists an idle robot, but not one that the station had given up."""
    if record.last_plan is None:
        return []
    planned = {cycle.name for cycle in record.last_plan.plan.robots}
    return [name for name in record.robots if name not in planned]
