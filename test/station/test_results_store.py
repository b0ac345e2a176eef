import random
import threading
from dataclasses import replace
from pathlib import Path

import pytest

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.results import Observation
from dyncov_ros.station import results_store
from dyncov_ros.station.results_store import ResultsStore, read_observations

SEEN = Observation(1.9e9, 1.9e9, "r1", "gate", "photo", 1.0, 2.0, 0.5, size_bytes=100, sha256="ab")
NAMES = ["../../up", "/etc/x", "..", "a\\b", "=1+1", "'q", "Gate", "gate", "門", 'a,"b"', "x" * 200]


def put(store, folder, observation):
    source = folder / "parcel"
    source.write_bytes(bytes(100))
    observation = replace(observation, file=store.file_for(observation, "0a-1.jpg"))
    store.put(observation, source)
    return observation


def test_any_name_stays_below_the_folder_and_comes_back_as_it_was(tmp_path):
    folder, rng = tmp_path / "deep/er/results", random.Random(0)
    store = ResultsStore(folder)
    seen = [replace(SEEN, poi=name, action=rng.choice(NAMES), text=name) for name in NAMES]
    stored = [put(store, tmp_path, observation) for observation in seen]
    assert list(read_observations(folder)) == stored
    files = [path for path in tmp_path.rglob("*.jpg") if path.parent.parent == folder]
    assert len({str(path.parent).casefold() for path in files}) == len(NAMES)
    assert ",=1+1" not in (folder / "results.csv").read_text()


def test_the_oldest_results_make_room_and_are_counted(tmp_path):
    store = ResultsStore(tmp_path / "results", limit_bytes=1000)
    for second in range(30):
        put(store, tmp_path, replace(SEEN, time_s=1.9e9 + second))
        store.finish_pruning()
        assert len(list(tmp_path.rglob("*.jpg"))) <= 10
    rows = list(read_observations(tmp_path / "results"))
    assert len(rows) + store.pruned == 30
    assert rows[-1].time_s == 1.9e9 + 29


def test_results_are_stored_while_old_ones_are_deleted(tmp_path, monkeypatch):
    folder, may_delete, unlink = tmp_path / "results", threading.Event(), Path.unlink

    def slow_unlink(path, **options):
        assert path.suffix != ".jpg" or may_delete.wait(10)
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", slow_unlink)
    store = ResultsStore(folder, limit_bytes=1000)
    stored = [put(store, tmp_path, replace(SEEN, time_s=1.9e9 + second)) for second in range(15)]
    assert list(read_observations(folder)) == stored

    may_delete.set()
    store.finish_pruning()
    assert list(read_observations(folder)) == stored[2:]
    assert sorted(folder.glob("*/*")) == [folder / each.file for each in stored[2:]]
    assert store.troubles == ["the 2 oldest results made room for new ones"]


def test_a_row_that_was_cut_off_is_left_out_and_a_bad_one_is_named(tmp_path):
    index = tmp_path / "results.csv"
    put(ResultsStore(tmp_path), tmp_path, SEEN)
    index.write_text(index.read_text() + "1900000001.0,19")
    put(ResultsStore(tmp_path), tmp_path, replace(SEEN, time_s=2e9))
    assert [row.time_s for row in read_observations(tmp_path)] == [1.9e9, 2e9]
    index.write_text(index.read_text() + "a,b\n")
    with pytest.raises(InputError, match=r"results\.csv, line 4"):
        list(read_observations(tmp_path))


@pytest.mark.parametrize(("old", "new"), [(",", ";"), ("\n", "\r")])
def test_an_index_that_a_spreadsheet_has_rewritten_is_set_aside_whole(tmp_path, old, new):
    put(ResultsStore(tmp_path), tmp_path, SEEN)
    content = (tmp_path / "results.csv").read_text().replace(old, new).encode()
    (tmp_path / "results.csv").write_bytes(content)
    store = ResultsStore(tmp_path)
    put(store, tmp_path, replace(SEEN, time_s=2e9))
    assert (tmp_path / "results.unread-1.csv").read_bytes() == content
    assert "kept as results.unread-1.csv" in store.troubles[0]
    assert [row.time_s for row in read_observations(tmp_path)] == [2e9]


def test_on_a_disk_that_is_nearly_full_results_stop_growing_and_are_not_wiped(
    tmp_path, monkeypatch
):
    store = ResultsStore(tmp_path / "results")
    for second in range(60):
        if second == 30:
            monkeypatch.setattr(results_store, "_SPARE_BYTES", 1e30)
        put(store, tmp_path, replace(SEEN, time_s=1.9e9 + second))
        store.finish_pruning()
    assert 26 <= len(list(tmp_path.rglob("*.jpg"))) <= 31
