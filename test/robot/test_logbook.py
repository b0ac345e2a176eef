import math

from support.mission import Bench, scenario

from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.clock import ForwardClock
from dyncov_ros.protocol.state_file import load_state, save_state
from dyncov_ros.robot import logbook


def silent_bench(monkeypatch, seconds):
    monkeypatch.setattr(logbook, "PART_ENTRIES", 3)
    bench = Bench(scenario([(0, 0), (2, 0), (2, 2)]))
    bench.run(1)
    bench.needed_w = math.inf
    bench.run(seconds)
    return bench


def test_a_long_log_is_saved_once_and_sent_in_parts(monkeypatch, tmp_path):
    bench, path = silent_bench(monkeypatch, 60), tmp_path / "executor.json"
    save_state(path, bench.executor, ForwardClock())
    written = {part: part.stat().st_ino for part in tmp_path.glob("*.part-*")}
    bench.run(60)
    save_state(path, bench.executor, ForwardClock())
    assert len(list(tmp_path.glob("*.part-*"))) > len(written) > 1
    assert {part: part.stat().st_ino for part in written} == written

    bench.executor, bench.needed_w = bench.new_executor(), 0.0
    load_state(path, bench.executor)
    bench.run(200, until=lambda: not dict(bench.executor.health().values)["unsent entries"])
    assert max(len(report.entries) for report in bench.sent[Topic.REPORTS]) == 3
    assert sum(a.visits for a in bench.station.accounts.values()) == len(bench.visited())
    save_state(path, bench.executor, ForwardClock())
    assert list(tmp_path.iterdir()) == [path]


def test_entries_past_the_capacity_are_counted(monkeypatch):
    monkeypatch.setattr(logbook, "_MOST_PARTS", 1)
    values = dict(silent_bench(monkeypatch, 80).executor.health().values)
    assert values["unsent entries"] < 9
    assert values["dropped entries"] >= 3
