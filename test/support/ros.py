"""Real nodes in processes of their own, and a real node that watches them."""

import json
import math
import os
import subprocess
import threading
import time
from collections import defaultdict
from pathlib import Path
from unittest import mock

import pytest
import yaml

from dyncov_ros.nodes import processes
from dyncov_ros.nodes.dds_profile import profile_environment
from dyncov_ros.nodes.fleet import Deployment, fleet_nodes, scratch_folder
from dyncov_ros.nodes.interfaces import ensure_interfaces, missing_prerequisite
from dyncov_ros.readers.scenario_file import load_scenario

ROOT = Path(__file__).parents[2]
DEADLINE_S = 120


def require_ros():
    """Skip the module without ROS. With it, make our messages importable."""
    if problem := missing_prerequisite():
        pytest.skip(problem, allow_module_level=True)
    ensure_interfaces()


def environment_in(domain):
    """For a test's own nodes, which avoid shared memory as the package's do."""
    return processes.local_environment(domain) | profile_environment(scratch_folder(), "network")


def write_scenario(folder, robots=1, side_m=2.0, **changes):
    """A square of POIs for each robot, with laps of about 15 s."""
    limits = {"max_speed_mps": 1.0, "max_turn_rate_radps": 3.0, "max_tx_power_w": 1.0}
    powers = {"moving_power_w": 2, "stopped_power_w": 3, "energy_per_metre_j": 5}
    corners = [(0, 0), (side_m, 0), (side_m, side_m), (0, side_m)]
    points = [(x + 4 * side_m * number, y) for number in range(robots) for x, y in corners]
    link = {"snr_threshold_db": 25, "noise_dbm": -70, "tx_duration_s": 0.2}
    document = {
        "format": 1,
        "mode": "intensive",
        "min_stops": 3,
        "link": {"station": [3, 20], **link},
        "channel": {"synthetic_samples": 60},
        "robots": [
            {"name": f"r{number + 1}", "service_rate": 40, **limits, **powers}
            for number in range(robots)
        ],
        "pois": [
            {"name": f"p{i}", "x": x, "y": y, "growth_rate": 1} for i, (x, y) in enumerate(points)
        ],
    }
    path = folder / "scenario.yaml"
    path.write_text(yaml.safe_dump(document | changes))
    return path


def wait_for(condition, what, deadline_s=DEADLINE_S, check=lambda: None):
    end = time.monotonic() + deadline_s
    while not (result := condition()):
        check()
        assert time.monotonic() < end, f"no {what} within {deadline_s} s"
        time.sleep(0.02)
    return result


class Nodes:
    """The nodes of a deployment, by names such as `planner` and `r1/executor`."""

    def __init__(self, path, domain, **deployment):
        self.folder = path.parent
        self.state_dir = self.folder / "state"
        self.environment = environment_in(domain)
        options = Deployment(state_dir=self.state_dir, output=self.folder / "out", **deployment)
        specs = fleet_nodes(path, load_scenario(path), options)
        self.specs = {spec.name: spec for spec in specs}
        self.running = {}

    def start(self, *names, prefix=(), **environment):
        for name in names or self.specs:
            command = [*prefix, *processes.node_command(self.specs[name], self.folder)]
            variables = self.environment | self.specs[name].environment | environment
            with self._log_path(name).open("ab") as log:
                self.running[name] = processes.start(
                    command, variables, stdout=log, stderr=subprocess.STDOUT
                )

    def end(self, name, signal):
        process = self.running.pop(name)
        process.send_signal(signal)
        return process.wait(DEADLINE_S)

    def log(self, name):
        return self._log_path(name).read_text()

    def state(self, name):
        path = self.state_dir / f"{name}.json"
        return json.loads(path.read_text())["state"] if path.exists() else None

    def wait_for(self, condition, what, deadline_s=DEADLINE_S):
        return wait_for(condition, what, deadline_s, self._check_alive)

    def close(self):
        processes.stop(list(self.running.values()))
        for name in self.specs:
            if self._log_path(name).exists():
                print(f"--- {name}\n{self.log(name)}")

    def _check_alive(self):
        for name, process in self.running.items():
            assert process.poll() is None, f"{name} has ended:\n{self.log(name)}"

    def _log_path(self, name):
        return self.folder / f"{name.replace('/', '.')}.log"


class Observer:
    """A node of the test itself. `heard` has the messages of each topic that it listens to."""

    def __init__(self, domain=None):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        self._context = rclpy.Context()
        rclpy.init(
            args=["--ros-args", "--disable-external-lib-logs"],
            context=self._context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        with mock.patch.dict(os.environ, profile_environment(scratch_folder(), "network")):
            self.node = rclpy.create_node(f"observer_{os.getpid()}", context=self._context)
        self.heard = defaultdict(list)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._open = True
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()

    def listen(self, kind, topic, qos=50):
        self.node.create_subscription(kind, topic, lambda m: self.heard[topic].append(m), qos)
        return self.heard[topic]

    def publisher(self, kind, topic, subscribers=1):
        publisher = self.node.create_publisher(kind, topic, 10)
        wait_for(lambda: publisher.get_subscription_count() >= subscribers, f"listener on {topic}")
        return publisher

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        wait_for(client.service_is_ready, f"service {service}")
        answers, asked_at = [], -math.inf

        def answered():
            # DDS takes a killed server for alive for a while, and a request to it is lost.
            nonlocal asked_at
            if time.monotonic() > asked_at + 10:
                asked_at = time.monotonic()
                answers.append(client.call_async(kind.Request(**fields)))
            return next((answer for answer in answers if answer.done()), None)

        return wait_for(answered, f"answer from {service}").result()

    def health(self, member):
        """The latest diagnostic of a node, given that the observer listens to /diagnostics."""
        for message in reversed(self.heard["/diagnostics"]):
            if message.status[0].name == f"dyncov_ros: {member}":
                return message.status[0]
        return None

    def close(self):
        self._open = False
        self._executor.wake()
        self._thread.join()
        self.node.destroy_node()
        self._context.shutdown()

    def _spin(self):
        from rclpy.waitable import Waitable

        while self._open:
            try:
                self._executor.spin_once(timeout_sec=0.2)
            except AttributeError as error:
                # An action joins its node before the test's thread has finished making it.
                if not isinstance(error.obj, Waitable):
                    raise
