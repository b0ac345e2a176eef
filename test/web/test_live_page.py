"""The live page as headless Chromium shows it. test_web.py has it against real nodes."""

import contextlib
from itertools import combinations

import pytest
from support.live import Served, Simulated
from support.mission import TWO_SQUARES, scenario
from support.report import AWKWARD_NAMES, Browser, find_chromium, renamed

from dyncov_ros.wording import duration

pytestmark = [
    pytest.mark.skipif(not find_chromium(), reason="Chromium is not on PATH"),
    pytest.mark.slow,
]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with contextlib.closing(Browser(tmp_path_factory.mktemp("profile"))) as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Open a page, and close its server afterwards."""
    with contextlib.ExitStack() as stack:

        def open_page(served, width=1280):
            stack.callback(served.close)
            browser.open(served.page.link, width=width)
            browser.wait_for("document.body.matches('.settled')")
            return served

        yield open_page
        browser.open("about:blank")


def type_into(browser, selector, text):
    browser.click(selector)
    browser.call("Input.insertText", text=text)


def test_names_stay_text_on_a_phone_and_a_lost_server_is_told(browser):
    names = [*AWKWARD_NAMES[:3], "W" * 100]
    with contextlib.closing(Served(renamed(scenario(max_period_s=100.0), names))) as served:
        served.show(150.0, trouble=f"cannot reach {names[1]}")
        served.page.is_private = False
        browser.open(served.page.link, width=320)
        browser.wait_for("document.querySelectorAll('#overlay .late').length == 4")
        assert browser.texts("#pois b") == names
        assert browser.texts("#attention b")[0] == f"r1: cannot reach {names[1]}"
        assert browser.evaluate("[document.scripts.length, document.images.length]") == [1, 0]
        assert browser.evaluate("document.documentElement.scrollWidth") <= 320
        assert browser.complaints == []
        assert all(url.startswith(served.url) for url in browser.requests)
        spans_s = [0, 0.05, 59.96, 751, 3599.5, 86399, 259170, 4e6]
        assert browser.evaluate(f"{spans_s}.map(duration)") == [*map(duration, spans_s)]
    browser.evaluate("scrollTo(0, 1e4); stateAt = 0")
    browser.wait_for("headline.textContent == 'This page has lost the station'")
    assert 0 < browser.boxes("#headline")[0][1] < 50


@pytest.mark.parametrize("width", [390, 1280])
def test_no_news_moves_a_button_and_robots_on_one_spot_stay_apart(browser, visit, width):
    served = visit(Served(scenario(robots=10, max_period_s=100.0)), width)
    buttons = browser.boxes("[data-verb]")
    served.show(150.0, trouble="cannot reach " + "somewhere " * 20, pending=True, x=-1.5)
    browser.wait_for("document.querySelector('#overlay .late')")
    assert browser.boxes("[data-verb]") == buttons
    assert browser.texts(".robot-label") == ["10 robots"]
    marks = browser.boxes(".robot rect, .robot-label")
    for (x, y, w, h), (other_x, other_y, other_w, other_h) in combinations(marks, 2):
        assert abs(x - other_x) > (w + other_w) / 2 or abs(y - other_y) > (h + other_h) / 2
    ((middle, _, map_width, _),) = browser.boxes(".site .plot")
    assert all(abs(x - middle) + w / 2 <= map_width / 2 for x, _, w, _ in marks)


def test_a_poi_is_moved_on_a_zoomed_map_only_once_that_is_confirmed(browser, visit):
    served = visit(Served(scenario()), 390)
    width = browser.boxes(".site .plot")[0][2]
    browser.click("[data-zoom='2']")
    assert browser.boxes(".site .plot")[0][2] > 1.9 * width
    served.board.map_version += 1
    browser.wait_for(f"mapVersion.endsWith('-{served.board.map_version}')")
    for ending in ("#draft-cancel", "#draft-done"):
        assert served.sent == []
        browser.click("#pois button:nth-child(2)")
        browser.click("#move")
        browser.click(".site .window")
        browser.click(ending)
    browser.wait_for("notice.value.endsWith('accepted')")
    ((_, fields),) = served.sent
    assert (fields["poi"].name, fields["poi"].position) == ("p1", pytest.approx((19, 19), abs=2))


def test_a_wrong_token_is_told_at_once_and_does_not_replace_a_good_one(browser, visit):
    served = visit(Served(scenario()))
    browser.open(f"{served.url}?token=old")
    browser.wait_for("notice.value.includes('still works') && mayCommand")
    assert browser.evaluate("[location.href, localStorage.token]") == [
        served.url,
        served.page.token,
    ]
    served.page.token = "after a restart of the node"
    browser.wait_for("byId('hint').textContent.startsWith('The token is wrong')")
    assert browser.evaluate("all('[data-verb]').every(button => button.disabled)")


def test_pois_are_added_to_a_stopped_fleet_and_visited_after_it_resumes(browser, visit):
    fleet = visit(Simulated(scenario(TWO_SQUARES, robots=2)))
    fleet.run(60)
    browser.click("#fleet [data-verb=stop]")
    browser.wait_for("notice.value.endsWith('accepted')")
    fleet.run(60)
    browser.wait_for("headline.textContent == 'No robot is at work'")
    assert "0 of 2 robots at work" in browser.texts("#facts")[0]
    assert browser.texts("#robots span") == ["stopped", "stopped"]

    def add_gate():
        browser.click(".site .plot", 0.5, 0.8)
        browser.click("#place-add")
        assert browser.evaluate("fieldsOf(document.querySelector('#add-dialog form'))").keys() == {
            "x",
            "y",
        }
        for name, text in {"name": "gate ", "max_revisit_s": "900", "gain_db": "-45"}.items():
            type_into(browser, f"#add-dialog [name={name}]", text)
        browser.click("#add")

    add_gate()
    browser.wait_for("state.pois.at(-1).name == 'gate'")
    browser.evaluate("nearest = () => undefined")
    add_gate()
    browser.wait_for("document.querySelector('#add-dialog output').value.includes('already')")
    assert browser.evaluate("document.querySelector('#add-dialog input').value") == "gate "
    browser.click("#add-dialog .cancel")
    browser.click("#fleet [data-verb=resume]")
    browser.wait_for("notice.value == 'Resume: accepted'")
    fleet.run(400)
    browser.wait_for("state.pois.at(-1).visits && !state.pending_pois.length")


def test_a_closure_shows_its_cost_first_and_shuts_a_poi_in_until_it_is_opened(browser, visit):
    fleet = visit(Simulated(scenario()), 390)
    fleet.run(30)
    browser.click(".site .plot", 0.35, 0.65)
    browser.click("#place-close")
    browser.click(".site .plot", 0.65, 0.35)
    browser.click("#draft-done")
    assert browser.evaluate("byId('close').disabled")
    browser.wait_for("!byId('close').disabled")
    assert "p2" in browser.texts("#close-dialog output")[0]
    fleet.run(1)
    assert fleet.board.overview.closures == ()
    browser.click("#close")
    browser.wait_for("draft === null")
    fleet.run(100)
    browser.wait_for("state.time_s > 130 && document.querySelector('.site .closure:not(.lifted)')")
    assert browser.texts("#orders small") == ["closed until it is opened"]
    assert (browser.texts("#pois b")[-1], browser.texts("#pois small")[-1]) == ("p2", "closed")

    browser.click(".site .plot", 0.62, 0.62)
    browser.click("#closures-here button")
    browser.click("#end-order")
    browser.wait_for("notice.value == 'closure 1: accepted'")
    fleet.run(5)
    browser.wait_for("state.time_s > 135 && !document.querySelector('.site .closure')")
    assert browser.evaluate("state.pois[2].wait_s") <= 6


def test_a_robot_is_sent_by_a_click_and_another_visit_is_cancelled(browser, visit):
    fleet = visit(Simulated(scenario(TWO_SQUARES, robots=2)))
    fleet.run(30)

    def send(across):
        browser.click(".site .plot", across, 0.7)
        browser.click("#place-dispatch")
        browser.wait_for("!byId('dispatch').disabled")
        (answer,) = browser.texts("#dispatch-dialog output")
        browser.click("#dispatch")
        browser.wait_for("!byId('dispatch-dialog').open")
        fleet.run(1)
        browser.wait_for("document.querySelector('#overlay .target')")
        return answer

    answer, (sent,) = send(0.4), fleet.board.overview.dispatches
    assert sent.robot in answer
    assert browser.texts("#orders small")[0].startswith(f"{sent.robot} is expected there in")
    assert any(text.endswith("to call 1") for text in browser.texts("#robots span"))
    fleet.run(120)
    browser.wait_for("!state.dispatches.length")
    send(0.6)
    browser.click("#orders button")
    browser.click("#end-order")
    browser.wait_for("notice.value.endsWith(': accepted')")
    fleet.run(1)
    assert fleet.board.overview.dispatches == ()
