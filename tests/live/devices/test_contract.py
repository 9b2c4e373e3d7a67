"""What every `Robot` and every `Transmitter` must do. To try your own, add it to the fixture."""

import math
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from beamcharge.live import Beam, Pose, Progress, Trip
from beamcharge.live.devices.transmitters.script import Script
from beamcharge.live.devices.wiring import Devices, wired
from testbed.paths import ROOT
from testbed.plugs import Shelly, Tasmota, Zigbee2Mqtt
from tests.live.plugs import plugged_in
from tests.live.rig import Rig
from tests.live.sim import Sim


class Bench:
    def __init__(self, link, hardware):
        self.link = link
        self.robot = hardware.robot
        self.transmitter = hardware.transmitter

    def until(self, condition, within_s=10):
        """Return how long it took."""
        began_s = self.link.now_s()
        while not condition(self.robot.status(), self.transmitter.status()):
            assert self.link.now_s() < began_s + within_s, (self.robot.status(), self.transmitter.status())
            self.link.wait(0.05)
        return self.link.now_s() - began_s

    def drive(self, trip):
        self.robot.go(trip)
        self.until(lambda robot, _: robot.progress is Progress.ARRIVED and not robot.is_moving, 30)
        return self.robot.status().pose


@contextmanager
def bench_of(make, transmitter=None):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if make == "simulated":
            sim = Sim(folder)
            stack.callback(sim.campaign.close)
            yield Bench(sim.site, sim.site.fleet()[0])
            return
        rig = Rig(folder)
        stack.callback(rig.close)
        rig.add_vehicle(speed_m_s=3, make=make)
        link, fleet = wired(Devices("test", rig.address, ["acme/one"], [transmitter(rig)] if transmitter else []))
        made = Bench(stack.enter_context(link), fleet[0])
        made.until(lambda robot, now: robot.age_s < 30 and now.is_on is False)
        yield made


def example(name):
    return (ROOT / "examples" / name).read_text()


def the_manuals_script(rig):
    (rig.folder / "array_script.py").write_text(example("array_script.py"))
    rig.start([sys.executable, "array_script.py", "127.0.0.1", rig.port], stdout=subprocess.DEVNULL)
    return "mqtt:array"


MAKES = ["simulated", "vda-5050-lib", "vda5050-sdk"]
TRANSMITTERS = {make: (make,) for make in MAKES} | {"script": ("vda-5050-lib", the_manuals_script)}
TRANSMITTERS |= {
    kind.__name__: ("vda-5050-lib", lambda rig, kind=kind: plugged_in(rig, kind).flag)
    for kind in (Tasmota, Shelly, Zigbee2Mqtt)
}


@pytest.fixture(params=MAKES)
def bench(request):
    with bench_of(request.param) as made:
        yield made


@pytest.fixture(params=TRANSMITTERS)
def transmitter_bench(request):
    with bench_of(*TRANSMITTERS[request.param]) as made:
        yield made


def beam(name, duration_s):
    return Beam(f"beam-{name}", 3, (8**-0.5,) * 8, 0.5, duration_s)


def test_a_robot_arrives_only_where_it_was_sent_and_stops_when_told(bench):
    assert bench.robot.status().halts == set()
    home = Trip(Pose(0, 0, 0), is_home=True)
    assert bench.drive(Trip(Pose(1, 1, 0.5), via=((1, 0),))) == pytest.approx((1, 1, 0.5), abs=0.01)
    assert bench.drive(home) == pytest.approx((0, 0, 0), abs=0.01)

    bench.robot.go(Trip(Pose(9, 0, 0)))
    bench.until(lambda robot, _: robot.progress is Progress.DRIVING and robot.pose.x_m > 1)
    assert bench.robot.status().age_s < 1.5
    for _ in range(2):
        bench.robot.stop()
        bench.until(lambda robot, _: robot.progress is Progress.STOPPED and not robot.is_moving, 2)
    assert 1 < bench.robot.status().pose.x_m < 7
    # The last order that it finished also ended at the dock, and at the same number.
    assert math.hypot(*bench.drive(home)[:2]) < 0.01
    bench.robot.rest()


def test_a_transmitter_confirms_each_beam_times_itself_out_and_goes_off_when_told(transmitter_bench):
    bench = transmitter_bench
    bench.drive(Trip(Pose(0.5, 0, 0)))
    for name in "ab":
        bench.transmitter.switch_on(beam(name, 1))
        bench.until(lambda _, now, name=name: (now.is_on, now.beam_id) == (True, f"beam-{name}"), 2)
        assert bench.until(lambda _, now: now.is_on is False) == pytest.approx(1, abs=0.6)
        assert (bench.transmitter.status().beam_id, bench.transmitter.status().failure) == (f"beam-{name}", "")

    # Nobody asks again how it is doing, as after a crash, so only its own timer can end this one.
    bench.transmitter.switch_on(beam("unwatched", 1))
    bench.until(lambda _, now: now.is_on, 2)
    ends_s = bench.link.now_s() + 1.8
    while bench.link.now_s() < ends_s:
        bench.link.wait(0.05)
    if not isinstance(bench.transmitter, Script):  # a script speaks only when it is spoken to
        assert bench.transmitter.status().is_on is False

    bench.transmitter.switch_on(beam("long", 15))
    bench.until(lambda _, now: now.is_on)
    for _ in range(2):
        bench.transmitter.switch_off()
        bench.until(lambda _, now: now.is_on is False, 2)

    # A beam that is ended before it was answered may still come on. Then it must say so, and go off when told again.
    bench.transmitter.switch_on(beam("unwanted", 15))
    bench.transmitter.switch_off()
    bench.until(lambda _, now: now.is_on is False, 2)
    ends_s = bench.link.now_s() + 0.5
    bench.until(lambda _, now: now.is_on or bench.link.now_s() > ends_s)
    bench.transmitter.switch_off()
    bench.until(lambda _, now: now.is_on is False, 2)
