import dataclasses
import random

import pytest
from support.hop import KEY, Hop

from dyncov_ros.errors import InputError
from dyncov_ros.hop import ends
from dyncov_ros.hop.address import HostPort
from dyncov_ros.hop.session import MAX_DATAGRAM_BYTES, Key, Kind, read_key
from dyncov_ros.protocol.agent import Severity


@pytest.fixture
def hop():
    hop = Hop()
    hop.start_robot()
    hop.run(1)
    return hop


def exchange(hop, text=b"now"):
    """Whether a message each way arrives, with no time for a handshake."""
    hop.report(text)
    hop.run(1.5 * hop.delay_s)
    hop.command(text)
    hop.run(1.5 * hop.delay_s)
    return hop.at_station[-1:] == [("r1", text)] and hop.at_robot[-1:] == [text]


def test_what_was_lost_stays_lost_and_the_first_message_after_an_outage_arrives(hop):
    hop.up = False
    hop.report(b"lost")
    hop.command(b"lost")
    hop.run(600)
    assert "cannot reach the station at there:1" in hop.robots["robot"].health(hop.now).message
    hop.up = True
    assert exchange(hop)
    hop.run(5)
    assert (hop.at_station, hop.at_robot) == ([("r1", b"now")], [b"now"])
    assert exchange(hop, b"later")
    assert hop.robots["robot"].health(hop.now).level is Severity.OK


def test_the_station_reaches_a_silent_robot_at_its_new_address(hop):
    hop.robots["elsewhere"] = hop.robots.pop("robot")
    hop.run(1.5)
    hop.command(b"pause")
    hop.run(0.1)
    assert hop.at_robot == [b"pause"]


@pytest.mark.parametrize("restart", [Hop.start_station, Hop.start_robot])
def test_nothing_can_be_replayed_even_after_a_restart(hop, restart):
    assert exchange(hop)
    recorded, answers = list(hop.recorded), list(hop.answers)
    for _ in range(2):
        for datagram in recorded:
            hop.to_station(datagram, "eavesdropper")
            hop.to_robot(datagram, "robot")
        for datagram in answers:
            hop.to_robot(datagram, "robot")
            hop.to_station(datagram, "eavesdropper")
        restart(hop)
        hop.run(1.5)
    assert exchange(hop, b"later")
    assert hop.at_robot == [data for _, data in hop.at_station] == [b"now", b"later"]


def test_messages_may_overtake_each_other_and_are_secret(hop):
    hop.up, hop.recorded = False, []
    texts = [b"secret %d" % number for number in range(5)] + [b"secret" * 5000]
    for text in texts:
        hop.report(text)
    for datagram in 2 * hop.recorded[::-1]:
        assert len(datagram) <= MAX_DATAGRAM_BYTES
        assert b"secret" not in datagram
        hop.to_station(datagram, "robot")
    assert [data for _, data in hop.at_station] == texts[::-1]


def test_damaged_datagrams_change_nothing_and_get_no_longer_answer(hop):
    assert exchange(hop)
    chance, recorded, answers = random.Random(0), list(hop.recorded), list(hop.answers)
    for _ in range(2000):
        datagram = bytearray(chance.choice(recorded + answers))
        datagram[chance.randrange(len(datagram))] ^= 1 << chance.randrange(8)
        damaged = bytes(datagram[: chance.choice([None, chance.randrange(len(datagram))])])
        hop.answers.clear()
        hop.to_station(damaged, "stranger")
        assert sum(map(len, hop.answers)) <= len(damaged)
        hop.to_robot(damaged, "robot")
    assert exchange(hop, b"later")
    assert len(hop.at_station) == len(hop.at_robot) == 2


def test_a_forged_welcome_only_delays_the_handshake():
    hop = Hop()
    hop.up = False
    hop.start_robot()
    hop.run(0.2)
    hop.to_robot(bytes([Kind.WELCOME]) + hop.recorded[0][1:], "robot")
    hop.up = True
    hop.run(1)
    assert exchange(hop)


def test_both_sides_say_that_the_keys_differ(caplog):
    hop = Hop()
    robot = hop.start_robot(key=Key(b"another"))
    hop.run(50)
    assert "the station at there:1 holds another key" in robot.health(hop.now).message
    assert hop.station.health(hop.now).message == "a caller at robot holds another key"
    assert caplog.text.count("another key") == 2


def test_both_sides_say_that_the_versions_differ_and_pass_nothing():
    hop = Hop()
    robot = hop.start_robot()
    robot.greeting = dataclasses.replace(robot.greeting, protocol="0-old", release="0.0.1")
    hop.run(30)
    assert "against 0.0.1 with 0-old here" in robot.health(hop.now).message
    assert "'r1' at robot runs another version: release '0.0.1'" in hop.station.health(30).message
    assert not exchange(hop)
    assert not hop.at_station


def test_only_so_many_unknown_names_get_through_and_only_valid_ones():
    hop = Hop()
    strangers = [f"new{number}" for number in range(ends.MOST_UNKNOWN_ROBOTS + 2)]
    for name in ["../up", *strangers, "r2"]:
        hop.start_robot(name, host=name)
    hop.run(1)
    for name in hop.robots:
        hop.report(b"here", host=name)
    hop.run(1)
    assert [name for name, _ in hop.at_station] == [*strangers[:-2], "r2"]
    assert "'../up' is no name for a robot" in hop.station.health(hop.now).message


def test_two_robots_of_one_name_are_noticed_but_restarts_are_not(hop):
    for _ in range(3):
        hop.start_robot()
        hop.run(2)
    assert hop.station.health(hop.now).level is Severity.OK
    hop.start_robot(host="twin")
    hop.run(5)
    assert "two robots are called r1" in hop.station.health(hop.now).message


def test_a_key_is_any_file_that_is_long_enough(tmp_path):
    (tmp_path / "key").write_bytes(bytes(31))
    with pytest.raises(InputError, match="needs 32 bytes or more, not 31"):
        read_key(tmp_path / "key")
    (tmp_path / "key").write_bytes(bytes(32))
    assert read_key(tmp_path / "key").secret != KEY.secret


def test_addresses():
    for text in ("base.local:7448", "10.0.0.1:1", "[fe80::1%wlan0]:65535"):
        assert str(HostPort.parse("station", text)) == text
    for text in ("base", ":7448", "base:0", "base:65536", "fe80::1:7448", "udp://base:1"):
        with pytest.raises(InputError, match="station: must be HOST:PORT"):
            HostPort.parse("station", text)
