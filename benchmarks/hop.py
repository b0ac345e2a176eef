"""The hop over a bad link between two network namespaces. Needs root, and mostly waits.

python benchmarks/hop.py transports    beside Zenoh: outages, a new address, loss (4 minutes)
python benchmarks/hop.py uploads       real nodes: a file's rate, and the round trip meanwhile
"""

import argparse
import contextlib
import datetime
import hashlib
import json
import math
import os
import statistics
import struct
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support.field import POOR, PORT, STATION, Site, square

TRANSPORTS = {
    "hop": None,
    "Zenoh, TLS": f"tls/{STATION}:{PORT}",
    "Zenoh, QUIC": f"quic/{STATION}:{PORT}",
    "Zenoh, UDP, not encrypted": f"udp/{STATION}:{PORT}",
}
OUTAGE_S, PATIENCE_S, LOSSY_S = 25, 20, 60
EVERY_S, MESSAGE_BYTES = 0.2, 1000
# The rate, the delay each way, the loss, and the file's size.
UPLOADS = [
    (250e3, 0.1, 0.0, 1e6),
    (2.5e6, 0.02, 0.0, 5e6),
    (20e6, 0.01, 0.0, 30e6),
    (250e3, 0.1, 0.3, 0.5e6),
]


def play(site, host, *role):
    """Run one of this file's roles on a host of the site."""
    domain = 44 if host == "station" else 45
    site.start(f"{role[0]}-{host}", host, domain, sys.executable, Path(__file__).resolve(), *role)


def rows(path):
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    return [json.loads(line) for line in lines if line.endswith("\n")]


def note(name, *row):
    with Path(name).open("a") as file:
        print(json.dumps(row), file=file)


def write_certificate(folder):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now()
    name, days = x509.Name.from_rfc4514_string("CN=station"), datetime.timedelta(days=2)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - days, now + days)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / "cert.pem").write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )


def over_zenoh(endpoint, on_message, lease_ms):
    """Returns how to send. Zenoh is told to call again every half second, and to drop."""
    import zenoh

    tls = {"root_ca_certificate": "cert.pem", "verify_name_on_connect": False}
    tls |= {"listen_certificate": "cert.pem", "listen_private_key": "key.pem"}
    retry = {"period_init_ms": 500, "period_max_ms": 500}
    settings = {
        "mode": "peer",
        "scouting": {"multicast": {"enabled": False}, "gossip": {"enabled": False}},
        "listen": {"endpoints": [endpoint] if on_message else []},
        "connect": {"endpoints": [] if on_message else [endpoint], "retry": retry},
        "transport": {"link": {"tls": tls, "tx": {"lease": lease_ms}}},
    }
    session = zenoh.open(zenoh.Config.from_json5(json.dumps(settings)))
    if on_message:
        session.declare_subscriber("reports", lambda sample: on_message(bytes(sample.payload)))
    publisher = session.declare_publisher(
        "reports",
        congestion_control=zenoh.CongestionControl.DROP,
        reliability=zenoh.Reliability.BEST_EFFORT,
        express=True,
    )
    return lambda data, session=session: publisher.put(data)


def over_the_hop(on_message):
    from dyncov_ros.hop.address import HostPort
    from dyncov_ros.hop.channel import Content, Payload
    from dyncov_ros.hop.session import read_key
    from dyncov_ros.hop.udp import RobotSocket, StationSocket

    key, address = read_key(Path("key")), HostPort(STATION, PORT)
    end = StationSocket(key, address, ["r1"]) if on_message else RobotSocket(key, address, "r1")
    end.start(lambda _, payload: payload.data and on_message(payload.data), print)
    return lambda data: end.send("r1", Payload(Content.MESSAGE, data))


def talk(transport, lease_ms, host):
    """The robot sends the time, five times a second, and the station notes when it hears it."""

    def heard(data):
        note("heard", struct.unpack_from("d", data)[0], time.monotonic())

    endpoint, listener = TRANSPORTS[transport], heard if host == "station" else None
    send = over_zenoh(endpoint, listener, int(lease_ms)) if endpoint else over_the_hop(listener)
    while True:
        if not listener:
            send(struct.pack("d", time.monotonic()) + os.urandom(MESSAGE_BYTES - 8))
        time.sleep(EVERY_S)


def try_transport(transport, lease_s):
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site = Site(square(2.0), folder, stack)
        write_certificate(folder)
        site.link.set(**POOR)
        for host in site.hosts:
            play(site, host, "talk", transport, 1000 * lease_s, host)

        def first_news():
            """How long it takes for a message that is sent from now on to arrive."""
            since_s = time.monotonic()

            def delay_s():
                news = (at for sent, at in rows(folder / "heard") if sent > since_s)
                return min(news, default=math.inf) - since_s

            site.wait(PATIENCE_S, lambda: delay_s() < math.inf)
            return f"{delay_s():.1f} s" if delay_s() < math.inf else f"over {PATIENCE_S} s"

        def after_outage(seconds, address=None):
            site.wait(2)
            site.link.set(up=False)
            site.wait(seconds)
            if address:
                site.link.readdress(1, address)
            site.link.set(up=True)
            return first_news()

        assert site.wait(90, (folder / "heard").exists), f"{transport} does not connect"
        site.link.set(loss=0.3)
        began_s = time.monotonic()
        site.wait(LOSSY_S + 2)
        heard = [at - sent for sent, at in rows(folder / "heard") if 0 < sent - began_s < LOSSY_S]
        prompt = f"{sum(delay_s < 2 for delay_s in heard) * EVERY_S / LOSSY_S:.0%}"
        site.link.set(loss=0.0)
        site.wait(15)
        results = [prompt, after_outage(OUTAGE_S)]
        site.link.set(delay_s=0.6)
        results.append(after_outage(OUTAGE_S))
        site.link.set(**POOR)
        return [*results, after_outage(5, "192.0.2.77/24")]


def transports():
    trials = [("hop", 0), *((name, s) for name in list(TRANSPORTS)[1:] for s in (10, 3600))]
    with ThreadPoolExecutor(len(trials)) as pool:
        results = list(pool.map(lambda trial: try_transport(*trial), trials))
    outages = f"After {OUTAGE_S} s out of reach | The same, at 0.6 s each way"
    print(f"| Transport | Lease, s | In 2 s at 30% loss | {outages} | After a new address |")
    for (name, lease_s), result in zip(trials, results, strict=True):
        print(f"| {name} | {lease_s or ''} | {' | '.join(result)} |")


def converse(host, size_bytes):
    """Stands in for the station, which answers, or for the executor, which reports and uploads."""
    from support.ros import Observer, require_ros, wait_for

    require_ros()
    from dyncov_ros import msg
    from dyncov_ros.nodes.topics import LATCHED, LOGGED

    observer = Observer()
    node = observer.node
    if host == "station":
        acks = observer.publisher(msg.Ack, "/r1/ack")
        node.create_subscription(
            msg.Report, "/reports", lambda r: acks.publish(msg.Ack(time_s=r.x)), 10
        )
        threading.Event().wait()
    reports = observer.publisher(msg.Report, "/reports")
    node.create_timer(EVERY_S, lambda: reports.publish(msg.Report(robot="r1", x=time.monotonic())))
    node.create_subscription(
        msg.Ack, "/r1/ack", lambda a: note("trips", a.time_s, time.monotonic()), 10
    )
    receipts = observer.listen(msg.Receipt, "/r1/uploaded", LOGGED)
    uploads, data = (
        node.create_publisher(msg.Uploads, "/r1/uploads", LATCHED),
        os.urandom(int(size_bytes)),
    )
    Path("r1/outbox").mkdir()
    Path("r1/outbox/a.bin").write_bytes(data)
    parcel = msg.Parcel(name="a.bin", size_bytes=len(data), sha256=hashlib.sha256(data).hexdigest())
    wait_for(lambda: len(rows(Path("trips"))) > 15, "answers")
    began_s = time.monotonic()
    uploads.publish(msg.Uploads(parcels=[parcel]))
    wait_for(lambda: receipts, "receipt", 300)
    note("upload", began_s, time.monotonic())
    threading.Event().wait()


def try_upload(rate_bps, delay_s, loss, size_bytes):
    from dyncov_ros.nodes.fleet import Deployment, fleet_nodes
    from dyncov_ros.nodes.processes import node_command
    from dyncov_ros.readers.scenario_file import load_scenario

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site, path, address = (
            Site(square(2.0), folder, stack),
            folder / "site.yaml",
            f"{STATION}:{PORT}",
        )
        site.link.set(rate_bps=rate_bps, delay_s=delay_s, loss=loss)
        hop = {"listen": address, "station": address, "key": folder / "key"}
        deployment = Deployment(world="hardware", state_dir=folder, **hop)
        specs = {s.executable: s for s in fleet_nodes(path, load_scenario(path), deployment)}
        for domain, host in enumerate(site.hosts, start=44):
            site.start(host, host, domain, *node_command(specs[f"{host}_hop"], folder))
            play(site, host, "converse", host, int(size_bytes))
        assert site.wait(400, lambda: rows(folder / "upload"))
        site.wait(2)
        ((began_s, ended_s),), trips = rows(folder / "upload"), rows(folder / "trips")
        idle_s = statistics.median(at - sent for sent, at in trips if at < began_s)
        added_s = [at - sent - idle_s for sent, at in trips if began_s < sent < ended_s]
        share = 8 * size_bytes / (ended_s - began_s) / rate_bps
        link = f"{rate_bps / 1e6:g} | {delay_s} | {loss:.0%} | {size_bytes / 1e6:g}"
        return f"| {link} | {share:.0%} | {statistics.median(added_s):.2f} | {max(added_s):.2f} |"


def uploads():
    print("| Mbit/s | Delay, s | Loss | MB | Of the rate | Added to a round trip, s | At most, s |")
    for case in UPLOADS:
        print(try_upload(*case), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=("transports", "uploads", "talk", "converse"))
    parser.add_argument("words", nargs="*", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    globals()[arguments.part](*arguments.words)
