import pytest
from support.scenario import IN_DEGREES, load, refusal

SQUARE = "[[0, 0], [4, 0], [4, 4], [0, 4]]"


def script(*commands):
    return "simulation:\n  commands:\n" + "".join(f"  - {{{each}}}\n" for each in commands)


def test_a_script_may_name_what_it_has_made_by_then(tmp_path):
    scenario = load(
        tmp_path,
        more=script(
            "at_s: 9, command: open, name: spill",
            f"at_s: 1, command: close, name: spill, polygon: {SQUARE}",
            "at_s: 2, command: dispatch, name: p1, visit_s: 10, robot: r1",
            "at_s: 3, command: cancel, name: p1",
            "at_s: 4, command: pause",
        ),
    )
    _, close, dispatch, *_ = scenario.simulation.commands

    assert close.closure().polygon == ((0, 0), (4, 0), (4, 4), (0, 4))
    visit = dispatch.poi(scenario.pois[0])
    assert (visit.position, visit.visit_s) == ((10, 5), 10)


def test_corners_in_degrees_and_a_ring_that_repeats_its_first(tmp_path):
    ring = "[[0, 0], [9, 0], {latitude: 40.7654, longitude: -111.83699}, {x: 0, y: 0}]"
    scenario = load(tmp_path, IN_DEGREES, f"site: {{closures: [{{name: a, polygon: {ring}}}]}}")
    (closure,) = scenario.site.closures

    assert len(closure.polygon) == 3
    assert closure.polygon[2] == pytest.approx((0, 111.05), abs=0.01)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (script("at_s: 1, command: pause, name: r1"), "is not for pause, which takes robot"),
        (script("at_s: 1, command: pause, robot: r9"), "no robot is named 'r9'"),
        (script("command: pause"), "'at_s' is missing"),
        (script("at_s: 1, command: close, name: a"), "close needs a polygon"),
        (script("at_s: 1, command: open, name: a"), "no closure is named 'a'"),
        (script("at_s: 1, command: dispatch, name: a"), "no POI is named 'a'"),
        (script("at_s: 1, command: dispatch, name: p1, x: 3"), "both x and y"),
        (script("at_s: 1, command: dispatch, name: p1, actions: [a]"), "no action is named"),
        (script(*["at_s: 1, command: remove_poi, name: p1"] * 2), "no POI is named 'p1'"),
        ("site: {closures: [{name: a, polygon: [[0, 0], [4, 0]]}]}", "needs 3 to 100 corners"),
        ("site: {closures: [{name: a, polygon: [[0, 0], [4, 0], [0, 4], [4, 4]]}]}", "sides cross"),
        ("site: {closures: [{name: a, polygon: [[0, 0], [1, 1], [2, 2]]}]}", "no area"),
        ("site: {closures: [{name: a, polygon: [[0, 0], [1, .nan], [2, 2]]}]}", "finite"),
        (f"site: {{closures: [&a {{name: a, polygon: {SQUARE}}}, *a]}}", "is repeated"),
        ("working_hours: [Sat,Sun 00:00-24:00]", "working_hours[0]: 'Sat' is not a span"),
        ("actions: {../a: {}}", "'../a' cannot name an action"),
        ("actions: {a: {bytes: 1e10}}", "for one result"),
        ('actions: {a: {unit: "\\n"}}', "must be printable"),
        ("simulation: {start_charge: {r1: 0.5}}", "r1 has no battery_wh"),
        ("docks: [{name: d, x: 0, y: 0, charging_power_w: 1, robots: []}]", "none may use"),
        ("time_zone: Oslo", "did you mean 'Europe/Oslo'?"),
        ("simulation: {start: tomorrow}", "simulation.start: 'tomorrow' is not a time"),
    ],
)
def test_refusals(tmp_path, more, cause):
    message = refusal(load, tmp_path, more=more)

    assert cause in message
    assert ", line " in message


@pytest.mark.parametrize(
    ("robot", "cause"),
    [
        ("actions: [b]", "pois[p2].actions: no one robot can do a and b at 'p2'"),
        ("storage_bytes: 9", "gives 10 bytes, and the largest storage_bytes for it is 9"),
        ("battery_wh: 9", "robots[r1]: has to charge, but no dock admits it"),
        ("resting_power_w: 9", "9 is above stopped_power_w"),
    ],
)
def test_work_and_docks_that_contradict_the_fleet(tmp_path, robot, cause):
    edits = {
        "- name: r1": f"- &r\n    name: r1\n    {robot}",
        "pois:": "  - {<<: *r, name: r2, actions: [a]}\npois:",
        "name: p2": "name: p2, actions: [a, b]",
    }
    more = "actions: {a: {bytes: 5}, b: {bytes: 5}}\n"
    more += "docks: [{name: d, x: 0, y: 0, charging_power_w: 1, robots: [r2]}]"

    assert cause in refusal(load, tmp_path, edits, more)
