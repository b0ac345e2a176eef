"""What the station tells the person on duty of each robot, and of its own health."""

from collections.abc import Sequence

from dyncov_ros.protocol.agent import Health, Severity
from dyncov_ros.protocol.messages import Overview, RobotView
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.contact import Contact
from dyncov_ros.station.ledger import Ledger
from dyncov_ros.station.verdict import breaches_in_progress
from dyncov_ros.wording import listed

_BREACHES_NAMED = 5
# A robot with no reserve that falls silent with less than this share has probably run flat.
_NEARLY_FLAT = 0.03


def robot_view(robot: Robot, contact: Contact, nobody_is_heard: bool) -> RobotView:
    charge, silent = contact.charge, contact.overdue or nobody_is_heard
    capacity_wh = robot.battery_wh or 0.0
    reserve_wh = capacity_wh * robot.battery_reserve
    troubles = {
        "flat": silent and 0 <= charge.battery_wh < max(reserve_wh, _NEARLY_FLAT * capacity_wh),
        "overdue": contact.overdue,
        "no link": silent,
        "cannot dock": bool(charge.failed_dock) and not contact.on_lap and not charge.dock,
        "low battery": 0 <= charge.battery_wh < reserve_wh and not charge.dock,
        "stuck": len(contact.missed) >= max(len(set(contact.holding)), 2),
        f"cannot reach {listed(contact.missed)}": bool(contact.missed),
    }
    return RobotView(
        robot.name,
        contact.last_heard_s is not None,
        contact.last_heard_s or 0.0,
        *(contact.position or (0.0, 0.0)),
        activity=contact.activity,
        place=contact.place,
        mode=contact.reported_mode,
        commanded_mode=contact.commanded_mode,
        pending=contact.pending,
        trouble=next((trouble for trouble, holds in troubles.items() if holds), ""),
        battery_wh=charge.battery_wh,
        dock=charge.dock or ("" if contact.on_lap else contact.booking.dock),
        tx_attempts=contact.tx_attempts,
        tx_delivered=contact.tx_delivered,
        plan_version=contact.plan_version,
        cargo=contact.cargo,
    )


def station_health(
    scenario: Scenario, ledger: Ledger, overview: Overview, complaints: Sequence[str]
) -> Health:
    breaches = (
        breaches_in_progress(scenario, plan, overview, ledger.wall_offset_s)
        if (plan := ledger.plan)
        else []
    )
    findings = [str(breach) for breach in breaches[:_BREACHES_NAMED]]
    if len(breaches) > _BREACHES_NAMED:
        findings.append(f"{len(breaches) - _BREACHES_NAMED} more limits are broken")
    findings += [_sentence(view) for view in overview.robots if view.trouble]
    findings += [f"{dock} is out of order" for dock in overview.docks_out_of_order]
    findings += complaints
    if not ledger.plan:
        findings.append("waiting for a plan")
    values = (
        ("visits", sum(account.visits for account in ledger.accounts.values())),
        ("ignored visits", ledger.ignored_visits),
        ("results that never came", ledger.never_came),
        ("dropped samples", ledger.samples.dropped),
        *(
            (f"{name} delivered", f"{contact.tx_delivered} of {contact.tx_attempts}")
            for name, contact in ledger.contacts.items()
        ),
    )
    level = Severity.ERROR if breaches else Severity.WARN if findings else Severity.OK
    return Health(level, "; ".join(findings) or "ok", values)


def _sentence(view: RobotView) -> str:
    if view.trouble.startswith("cannot"):
        return f"{view.name} {view.trouble}"
    verb = {"no link": "has", "low battery": "has a"}.get(view.trouble, "is")
    return f"{view.name} {verb} {view.trouble}"
