"""Recordings of earlier releases are read whole.

recordings/ has messages as each release's own generated code serialised them, with every field set.
"""

import json
import runpy
import sqlite3

import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from support.ros import ROOT

TOOL = runpy.run_path(str(ROOT / "tools/read_recording.py"))
RELEASES = ("0.1.0", "0.2.0")


def record(path, release, storage):
    recorded = json.loads((ROOT / f"test/recordings/{release}.json").read_text())
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(TOOL["released_types"](release))
    with Writer(path, version=8, storage_plugin=storage) as writer:
        for time_ns, (topic, sample) in enumerate(recorded.items()):
            connection = writer.add_connection(topic, sample["type"], typestore=store)
            writer.write(connection, time_ns, bytes.fromhex(sample["cdr"]))
    return {topic: sample["message"] for topic, sample in recorded.items()}


def read(path, release=None):
    return {row["topic"]: row["message"] for row in TOOL["read_recording"](path, release)}


@pytest.mark.parametrize("release", RELEASES)
def test_by_the_definitions_that_a_recording_carries(tmp_path, release):
    assert record(tmp_path / "bag", release, StoragePlugin.MCAP) == read(tmp_path / "bag")


@pytest.mark.parametrize(("release", "other"), [RELEASES, RELEASES[::-1]])
def test_by_the_definitions_that_we_keep(tmp_path, release, other):
    expected = record(tmp_path / "bag", release, StoragePlugin.SQLITE3)
    database = sqlite3.connect(tmp_path / "bag/bag.db3")
    database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    database.close()
    assert read(tmp_path / "bag", release) == expected
    with pytest.raises(ValueError, match="--release"):
        read(tmp_path / "bag")
    with pytest.raises(ValueError, match="another release"):
        read(tmp_path / "bag", other)
