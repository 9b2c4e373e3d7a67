"""A real mosquitto on loopback, virtual vehicles, and a spy that hears every message."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

HERE = Path(__file__).parent
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
DEADLINE_S = 24
SITE = """
[charger]
dock = [0, 0]
speed_m_s = 2
{charger}
[robot]
acceleration_m_s2 = 20
turn_rate_rad_s = 20
settle_s = 0.1
[round]
deadline_s = {deadline_s}
effort = 0.2
[sensors]
capacity_j = 0.2
"""


def wait_for(condition, seconds=60):
    gives_up_at = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < gives_up_at, "it never happened"
        time.sleep(0.02)
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Rig:
    def __init__(self, folder):
        if not (MOSQUITTO and shutil.which("node") and (HERE / "node_modules/vda-5050-lib").exists()):
            pytest.skip("needs mosquitto, and `npm install --prefix tests/live --no-package-lock --ignore-scripts`")
        self.folder, self.processes, self.heard, self.vehicles = folder, [], [], {}
        self.devices = []
        self.port = free_port()
        (folder / "broker.conf").write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        (folder / "sensors.csv").write_text("id,x,y\na,2,1\nb,3,-1.5\nc,-1.5,2\n")
        self.set_site()
        self.start_broker()
        self.spy = Client(CallbackAPIVersion.VERSION2)
        self.spy.on_connect = lambda client, *_: client.subscribe("#")
        self.spy.on_message = lambda _, __, message: self.heard.append((time.time(), message.topic, message.payload))
        self.spy.reconnect_delay_set(1, 1)
        self.spy.connect("127.0.0.1", self.port)
        self.spy.loop_start()

    def close(self):
        self.spy.disconnect()
        self.spy.loop_stop()
        for device in self.devices:
            device.close()
        for process in self.processes:
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()

    @property
    def address(self):
        return f"mqtt://127.0.0.1:{self.port}"

    def set_one_long_beam(self):
        self.set_site(deadline_s=600)
        (self.folder / "sensors.csv").write_text("id,x,y,capacity_j\na,2,1,50\n")
        site = self.folder / "site.toml"
        site.write_text(site.read_text().replace("effort", "slot_s = 50\neffort"))

    def beam_status(self):
        """Return what the vehicle says of the last beam that it started."""
        listed = self.messages("state")[-1][1]["actionStates"]
        return next((each["actionStatus"] for each in listed if each["actionId"] == self.beams_started()[-1]), "gone")

    def set_site(self, deadline_s=DEADLINE_S, charger=""):
        (self.folder / "site.toml").write_text(SITE.format(deadline_s=deadline_s, charger=charger))

    def start(self, command, **options):
        self.processes.append(subprocess.Popen(list(map(str, command)), cwd=self.folder, text=True, **options))
        return self.processes[-1]

    def reconfigure_broker(self, *lines):
        self.broker.kill()
        self.broker.wait()
        # As root, mosquitto would give up the right to read a test's files.
        settings = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "allow_anonymous true", *lines]
        (self.folder / "broker.conf").write_text("\n".join([*settings, ""]))
        self.start_broker()

    def start_broker(self):
        self.broker = self.start([MOSQUITTO, "-c", "broker.conf"], stderr=subprocess.DEVNULL)

        def is_listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_for(is_listening)

    def add_vehicle(self, serial="one", speed_m_s=2, make="vda-5050-lib", knows_beam=True):
        program = {
            "vda-5050-lib": ["node", HERE / "vehicle.js"],
            "vda5050-sdk": [sys.executable, HERE / "sdk_vehicle.py"],
        }
        with (self.folder / f"{serial}.log").open("w") as log:
            command = [*program[make], self.port, serial, speed_m_s, 0, 0, *["plain"] * (not knows_beam)]
            self.vehicles[serial] = self.start(command, stdin=subprocess.PIPE, stdout=log)
        wait_for(lambda: "ready" in (self.folder / f"{serial}.log").read_text())

    def make_fault(self, fault):
        print(fault if isinstance(fault, str) else json.dumps(fault), file=self.vehicles["one"].stdin, flush=True)

    def run(self, num_rounds=1, *flags, **options):
        robots = [word for serial in self.vehicles for word in ("--robot", f"acme/{serial}")]
        command = [
            sys.executable,
            "-m",
            "beamcharge",
            "run",
            "sensors.csv",
            "--site",
            "site.toml",
            "--campaign",
            "c.db",
        ]
        command += ["--rounds", num_rounds, "--broker", self.address, "--telemetry", "sensors/#", *robots, *flags]
        return self.start(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)

    def latest(self, topic):
        return next((payload for _, each, payload in reversed(self.heard) if each == topic), None)

    def messages(self, kind, serial="one"):
        found = [(at, payload) for at, topic, payload in list(self.heard) if topic == f"uagv/v2/acme/{serial}/{kind}"]
        return [
            (at, json.loads(payload)) for at, payload in found if payload.startswith(b'{"') and payload.endswith(b"}")
        ]

    def beams_started(self, serial="one"):
        return [line for line in (self.folder / f"{serial}.log").read_text().split() if line != "ready"]

    def wait_for_beams(self, count):
        wait_for(lambda: len(self.beams_started()) >= count)

    def send_instant(self, kind):
        action = {"actionId": f"test-{kind}", "actionType": kind, "blockingType": "HARD"}
        header = {"headerId": 0, "timestamp": "2026-01-01T00:00:00Z", "version": "2.0.0", "manufacturer": "acme"}
        body = header | {"serialNumber": "one", "actions": [action], "instantActions": [action]}
        self.spy.publish("uagv/v2/acme/one/instantActions", json.dumps(body))

    def home_after_s(self, serial="one"):
        """By the spy's own clock, from the first order until the vehicle is back for good."""
        states = self.messages("state", serial)
        away = [
            k
            for k, (_, state) in enumerate(states)
            if abs(state["agvPosition"]["x"]) + abs(state["agvPosition"]["y"]) > 0.05
        ]
        first_s = min(self.messages("order", each)[0][0] for each in self.vehicles)
        return states[away[-1] + 1][0] - first_s
