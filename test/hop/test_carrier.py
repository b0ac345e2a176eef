import random
import shutil
from types import SimpleNamespace

import pytest
from support.hop import Carrier

from dyncov_ros.hop import intake
from dyncov_ros.hop.frames import CHUNK_BYTES, Offer, pack
from dyncov_ros.protocol.agent import Address, Envelope, Severity, Topic
from dyncov_ros.protocol.results import Parcel


def partial_files(carrier):
    return list(carrier.folder.glob("station/partial/*/*"))


@pytest.mark.parametrize(
    ("rate_bps", "delay_s", "size_bytes", "count"),
    [(250e3, 0.1, 1_000_000, 1), (2.5e6, 0.02, 280_000, 8), (1e6, 0.3, 40_000, 100)],
)
def test_a_clean_link_is_filled_and_its_queue_is_not(
    tmp_path, rate_bps, delay_s, size_bytes, count
):
    carrier = Carrier(tmp_path, rate_bps=rate_bps, delay_s=delay_s)
    parcels = [carrier.add(size_bytes) for _ in range(count)]
    seconds = carrier.finish()
    assert 8 * size_bytes * count / seconds > 0.8 * rate_bps
    assert max(carrier.waits_s) < 0.6
    assert [receipt.parcel for receipt in carrier.received] == parcels
    assert carrier.uploaded == carrier.received
    assert sum(r.sending_s for r in carrier.received) == pytest.approx(seconds, rel=0.1)
    assert all(map(carrier.has_arrived, parcels))
    assert not partial_files(carrier)


def test_a_lossy_link_is_used_for_what_it_is_worth(tmp_path):
    carrier = Carrier(tmp_path, rate_bps=250e3, delay_s=0.1, loss=0.3)
    parcel = carrier.add(500_000)
    assert 8 * 500_000 / carrier.finish() > 0.45 * 250e3
    assert max(carrier.waits_s) < 0.6
    assert carrier.has_arrived(parcel)


def test_robots_share_a_link_without_driving_up_its_queue(tmp_path):
    carrier = Carrier(tmp_path, ("r1", "r2", "r3"), rate_bps=500e3, delay_s=0.05)
    for robot in carrier.waiting:
        carrier.add(1_500_000, robot)
        carrier.run(3)
    assert carrier.finish() < 1.25 * 8 * 4_500_000 / 500e3 - 9
    assert max(carrier.waits_s) < 0.6


def test_a_longer_route_is_not_taken_for_a_queue(tmp_path):
    carrier = Carrier(tmp_path, rate_bps=1e6, delay_s=0.01)
    carrier.add(3_000_000)
    carrier.run(2)
    carrier.delay_s = 0.3
    assert carrier.finish() < 35


@pytest.mark.parametrize("seed", range(6))
def test_transfers_resume_through_outages_and_kills(tmp_path, seed):
    chance = random.Random(seed)
    carrier = Carrier(tmp_path, rate_bps=1e6, delay_s=0.02, loss=0.02, seed=seed)
    sizes = [0, 1, CHUNK_BYTES, 900_000, 2 * CHUNK_BYTES + 1]
    parcels = [carrier.add(size_bytes) for size_bytes in sizes]
    while carrier.finish(chance.uniform(0.5, 2)) > 2:
        assert carrier.now < 100
        carrier.up = chance.random() < 0.5
        if member := chance.choice([None, [""], ["r1"]]):
            carrier.start(*member)
        carrier.run(0 if carrier.up else chance.uniform(0, 5))
        carrier.up = True
    assert all(map(carrier.has_arrived, parcels))
    assert {receipt.parcel for receipt in carrier.received} == set(parcels)
    assert carrier.sent_bytes < 1.5 * sum(sizes)


def test_chunks_that_a_killed_station_held_in_memory_are_sent_again(tmp_path, monkeypatch):
    monkeypatch.setattr(intake, "_MOST_EARLY_CHUNKS", 20)
    carrier = Carrier(tmp_path, rate_bps=1e6, delay_s=0.05, loss=0.2)
    parcel = carrier.add(400_000)
    for _ in range(3):
        carrier.run(1)
        carrier.up = False
        carrier.run(1)
        carrier.start()
        carrier.up = True
    assert carrier.finish() < 30
    assert carrier.has_arrived(parcel)


def test_an_urgent_parcel_goes_first_and_the_other_resumes(tmp_path):
    carrier = Carrier(tmp_path, rate_bps=1e6)
    large = carrier.add(600_000)
    carrier.run(2)
    urgent = carrier.add(50_000, first=True)
    assert carrier.run(9, lambda: carrier.received) < 1
    carrier.finish()
    assert [receipt.parcel for receipt in carrier.received] == [urgent, large]
    assert carrier.sent_bytes < 1.1 * 650_000


def test_a_partial_file_that_a_power_cut_spoilt_is_fetched_again(tmp_path):
    carrier = Carrier(tmp_path, rate_bps=1e6)
    parcel = carrier.add(200_000)
    carrier.run(1)
    (path,) = partial_files(carrier)
    path.write_bytes(bytes(path.stat().st_size + 7))
    carrier.start()
    carrier.finish()
    assert carrier.has_arrived(parcel)
    assert len(carrier.received) == 1


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "No such file"), (b"x", "shorter"), (bytes(5000), "checksum")]
)
def test_a_damaged_file_is_named_and_holds_up_no_other(tmp_path, content, cause):
    carrier = Carrier(tmp_path)
    bad, good = carrier.add(5000), carrier.add(5000)
    carrier.source(bad).unlink()
    if content:
        carrier.source(bad).write_bytes(content)
    carrier.run(100)
    assert [receipt.parcel for receipt in carrier.received] == [good]
    assert cause in carrier.agents["r1"].health().message
    assert carrier.sent_bytes < 20_000


def test_a_full_disk_takes_nothing_until_there_is_room(tmp_path, monkeypatch):
    carrier = Carrier(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=intake.SPARE_DISK_BYTES))
        parcel = carrier.add(5000)
        carrier.run(10)
    assert not partial_files(carrier)
    assert carrier.agents[""].health().level is Severity.ERROR
    assert "the station cannot store it" in carrier.agents["r1"].health().message
    carrier.finish()
    assert carrier.has_arrived(parcel)
    assert carrier.agents[""].health().level is Severity.OK


def test_offers_write_nothing_elsewhere_and_leave_few_files(tmp_path):
    carrier, chance = Carrier(tmp_path), random.Random(0)
    names = ["../../out.bin", "/tmp/out.bin", *(f"{number}.bin" for number in range(40))]
    frames = [pack(Offer(n, Parcel(name, 10**6, "0" * 64))) for n, name in enumerate(names)]
    frames += [kind + chance.randbytes(n) for kind in (b"C", b"O", b"S", b"T") for n in range(40)]
    for frame in frames:
        carrier.step("", Envelope(Address(Topic.CARRIER_UP, "r1"), frame))
        carrier.step("", Envelope(Address(Topic.CARRIER_UP, "stranger"), frame))
        carrier.step("r1", Envelope(Address(Topic.CARRIER_DOWN, "r1"), frame))
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert sorted(files) == sorted(partial_files(carrier))
    assert len(files) == intake.MOST_PARTIAL_FILES
    assert not carrier.received
