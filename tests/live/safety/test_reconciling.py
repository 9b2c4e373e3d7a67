"""Mounts on smart plugs: what is wanted of each relay, against what it really does."""

import itertools
import math
import sqlite3
from contextlib import closing

import pytest

import beamcharge as bc
from beamcharge.live.check import check
from beamcharge.live.devices.hardware import OWN_LEASE
from beamcharge.live.devices.reports import MOST_A_WINDOW
from beamcharge.live.devices.wiring import Devices, wired
from beamcharge.live.edits import SiteFiles
from beamcharge.live.safety.hold import Hold
from beamcharge.live.status.metrics import metrics_of
from beamcharge.live.status.state import state_of
from testbed.faults import Crash
from testbed.plug_faults import SETTLED_S, plug_ordeal
from testbed.plugged_site import HOLD, SENSORS, SITE, Network, SimulatedLink, started
from testbed.plugs import KINDS, Shelly, Tasmota, Zigbee2Mqtt


class Plugged:
    """A run whose time passes only when it is told to."""

    def __init__(self, folder, kind, site=SITE, files=None):
        self.network = Network([kind, kind])
        self.first, self.second = self.network.plugs
        self.campaign = bc.Campaign(folder / "c.db", site)
        self.files = files
        self._cues = []
        self.start()

    def start(self):
        self.run = started(self.network, self.campaign, bc.read_sensors(SENSORS), self._see, self.files)

    def when(self, condition, action, then_after_s=None, then=None):
        def act():
            action()
            if then:
                due_s = self.network.time_s + then_after_s
                self.when(lambda: self.network.time_s >= due_s, then)

        self._cues.append((condition, act))

    def in_a_long_beam(self):
        """Return whether the first plug has been on for 4 s, after its proof."""
        return self.first.is_on and len(self.first.changes) > 2 and self.network.time_s > self.first.changes[-1][0] + 4

    def on_s(self, plug):
        times_s = [time_s for time_s, _ in plug.changes]
        return sum(times_s[1::2]) - sum(times_s[::2])

    @property
    def said(self):
        return " / ".join(text for _, text in self.run.status.events)

    def _see(self, status):
        assert not status.plan or self.network.time_s < status.started_s + 2000, "it never ends"
        for cue in [cue for cue in self._cues if cue[0]()]:
            self._cues.remove(cue)
            cue[1]()


@pytest.fixture
def plugged(tmp_path):
    made = []
    yield lambda *given, **named: made.append(Plugged(tmp_path, *given, **named)) or made[-1]
    for each in made:
        each.campaign.close()


def crash():
    raise Crash


@pytest.mark.parametrize("kind", KINDS)
def test_a_plug_proves_its_timer_and_then_holds_a_long_beam_unbroken(plugged, kind):
    site = plugged(kind)
    site.run.run(1)
    (on_s, _), (off_s, _), *rest = site.first.changes
    assert (off_s - on_s, site.first.timers_s[0], len(rest)) == (pytest.approx(3), 3, 2)
    assert site.run.status.beam_s[site.first.flag] == pytest.approx(site.on_s(site.first), abs=1)
    assert site.on_s(site.first) > 25
    assert "ALARM: " + site.first.flag not in site.said


@pytest.mark.parametrize("kind", KINDS)
def test_a_plug_that_ignores_its_timer_is_refused(plugged, kind):
    site = plugged(kind)
    site.first.ignores_its_timer = True
    site.run.run(2)
    assert (len(site.first.changes), site.on_s(site.first) < 9) == (2, True)
    assert site.on_s(site.second) > 50
    (alarm,) = [each for each in site.run.status.alarms if each.subject == site.first.flag]
    assert (alarm.kind, "use another plug" in alarm.text) == ("transmitter_failed", True)


def test_a_shelly_that_sends_no_events_and_does_not_restart_its_timer_is_no_fault(plugged):
    site = plugged(Shelly)
    site.first.sends_events = site.first.restarts_its_timer = False
    site.run.run(1)
    assert site.on_s(site.first) > 25
    assert "ALARM: shelly" not in site.said


def test_a_tasmota_with_other_topics_works_and_one_with_an_inverted_timer_is_never_left_on(plugged):
    site = plugged(Tasmota)
    site.first.options = True
    site.second.power_on_state, site.second.pulse_time = 5, 115
    site.second.press()
    site.run.run(1)
    site.network.let_pass(60)
    assert site.on_s(site.first) > 25
    assert (len(site.second.changes), site.second.is_on) == (2, False)
    assert "PowerOnState 0" in site.said


@pytest.mark.parametrize("kind", KINDS)
def test_a_plug_that_comes_on_while_the_broker_is_down_is_switched_off_and_never_called_off(plugged, kind):
    site = plugged(kind)
    network, beams = site.network, []

    def outage():
        network.set_up(False)
        site.second.press()
        site.when(lambda: True, lambda: beams.append(state_of(site.run.status)["chargers"][1]["beam"]))

    site.when(site.in_a_long_beam, lambda: network.hold(True), 5, outage)
    site.when(lambda: site.second.is_on, lambda: None, 3, lambda: network.set_up(True))
    site.when(lambda: site.second.changes, lambda: None, 10, crash)
    with pytest.raises(Crash):
        site.run.drive_rounds(1)
    assert (beams, site.on_s(site.second)) == (["unknown"], pytest.approx(3, abs=1.5))


@pytest.mark.parametrize("kind", KINDS)
def test_a_stuck_relay_counts_as_on_for_the_mount_beside_it_in_the_status_and_at_exit(plugged, kind):
    site = plugged(kind)
    site.when(site.in_a_long_beam, lambda: setattr(site.first, "is_stuck", True))
    site.run.run(1)
    assert site.second.changes == []
    assert f'beamcharge_beam_on{{charger="{site.first.flag}"}} 1.0'.encode() in metrics_of(site.run.status)
    assert state_of(site.run.status)["chargers"][0]["doing"] == "on, though it is told to go off"
    assert "MAY STILL BE ON" in site.run.left_unsafe[0]
    assert f"round 1 is over: {site.first.flag} may still be on" in site.said


def test_the_bridges_echo_is_not_taken_for_the_relay():
    network = Network([Zigbee2Mqtt])
    (plug,) = network.plugs
    link, ((_, _, transmitter, *_),) = wired(
        Devices("site", "simulated", transmitters=[plug.flag]), SimulatedLink(network)
    )
    plug.press()
    plug.is_stuck = True
    delays_s = itertools.cycle([0.05, 0.05, 0.3])  # so that an echo may come well before the relay is read
    network.delay_s = lambda: next(delays_s)
    seen = set()
    for step in range(200):
        if step % 20 == 0:
            transmitter.switch_off()
        link.wait(0.05)
        seen.add(transmitter.status().is_on)
    assert seen - {None} == {True}


def test_a_plug_that_is_out_of_touch_counts_as_on_for_the_mount_beside_it(plugged):
    site = plugged(Tasmota)
    site.when(site.in_a_long_beam, lambda: site.network.deaf.add(site.first))
    site.run.run(1)
    assert site.second.changes == []
    assert f"since {site.first.flag} may be on" in site.said


@pytest.mark.parametrize("kind", KINDS)
def test_a_press_of_the_button_in_a_hold_is_undone_and_told(plugged, kind):
    site = plugged(kind)
    site.when(site.in_a_long_beam, lambda: site.network.hold(True), 10, site.first.press)
    site.run.run(1)
    assert site.first.changes[-1][0] - site.first.changes[-2][0] < 1
    assert site.said.count("came on with no order") == 1


def test_a_healthy_beam_is_shown_as_on_throughout(plugged):
    site = plugged(Shelly)
    site.first.sends_events = False
    shown = set()
    site.network.after_step = lambda _: (
        site.in_a_long_beam()
        and site.run.loop.chargers[0].switch.is_wanted_on
        and shown.add(site.run.status.chargers[0].beam)
    )
    site.run.run(1)
    assert shown == {"on"}


def test_a_plug_that_goes_off_unheard_after_its_last_renewal_is_found_out(plugged):
    site = plugged(Shelly)
    site.first.sends_events = False
    site.when(lambda: site.in_a_long_beam() and 10 < site.first.timers_s[-1] < 15, site.first.press)
    site.run.run(1)
    assert "it went off by itself" in site.said


def test_a_plug_that_could_not_be_told_to_go_off_gets_time_to_hear_it(plugged):
    site = plugged(Shelly)
    network = site.network

    def is_just_renewed():
        return site.in_a_long_beam() and site.first.toggles_at_s > network.time_s + 14

    site.when(is_just_renewed, lambda: network.set_up(False), 12, lambda: network.set_up(True))
    site.run.run(1)
    assert (network.num_connections, "MAY STILL BE ON" in site.said) == (2, False)


def test_a_robot_whose_relay_is_stuck_is_not_driven_off(simulate):
    sim = simulate(lease=OWN_LEASE)

    def stick():
        sim.transmitter.switch_off = sim.transmitter.switch_on = lambda *_: None
        sim.transmitter._until_s = math.inf
        sim.stuck_at = sim.robot.pose

    sim.when(sim.in_a_long_beam, stick)
    sim.run.run(1)
    assert sim.robot.pose == sim.stuck_at
    assert sim.status.chargers[0].code_word is not None


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("trouble", ["a restart of the broker", "late and doubled answers", "a stale off"])
def test_a_healthy_plug_raises_no_alarm_and_is_booked_as_it_played(plugged, kind, trouble):
    site = plugged(kind)
    network = site.network
    if trouble == "a restart of the broker":
        site.when(site.in_a_long_beam, lambda: network.set_up(False), 3, lambda: network.set_up(True))
    elif trouble == "a stale off":

        def say_off():
            site.first.is_on = False
            site.first.report(True)
            site.first.is_on = True

        site.when(site.in_a_long_beam, say_off)
    else:
        network.delay_s, network.num_copies = lambda: 1.2, lambda: 2
        site.when(site.in_a_long_beam, lambda: network.hold(True), 20, lambda: network.hold(False))
    site.run.run(1)
    assert "plug0" not in " ".join(text for _, text in site.run.status.events if "ALARM" in text)
    # Only what was confirmed is booked, so each of three beams may lack the time that its answer took.
    assert -3 * 2.4 < site.run.status.beam_s[site.first.flag] - site.on_s(site.first) < 0.5
    assert site.on_s(site.first) > 25


def test_a_hold_that_could_not_be_stored_still_holds_the_next_start(plugged, tmp_path):
    site = plugged(Tasmota)
    site.when(site.in_a_long_beam, crash)
    with pytest.raises(Crash):
        site.run.drive_rounds(1)
    with closing(sqlite3.connect(tmp_path / "c.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        site.network.to_us("beamcharge/site/hold", "ON")  # which the broker does not keep
    site.start()
    site.when(lambda: True, lambda: None, 60, crash)
    with pytest.raises(Crash):
        site.run.drive_rounds(1)
    assert (len(site.first.changes), site.first.is_on, site.second.changes) == (4, False, [])
    assert not list(tmp_path.glob("*.held"))  # it is in the campaign by now


def test_a_hold_that_cannot_even_be_marked_says_so(tmp_path, caplog):
    network = Network([])
    Hold(tmp_path / "gone" / "c.db").follow(SimulatedLink(network), HOLD)
    network.hold(True)
    assert "a restart may forget the hold" in caplog.text


def test_a_flood_is_shed_and_counted_and_does_not_drown_another_sensor():
    network = Network([])
    link = SimulatedLink(network)
    for _ in range(3 * MOST_A_WINDOW):
        network.to_us("sensors/noise", "{}")
    network.to_us("sensors/a", "{}")
    topics = [message.topic for message in link.take_messages()]
    assert (len(topics), topics[-1], link.num_shed) == (MOST_A_WINDOW + 1, "sensors/a", 2 * MOST_A_WINDOW)


def test_mounts_that_were_stopped_in_a_round_play_the_rest_of_it(plugged):
    site = plugged(Zigbee2Mqtt)
    site.when(site.in_a_long_beam, site.run.interrupt)
    site.run.run(1)
    site.network.let_pass(10)
    site.start()
    site.run.run(1)
    assert site.run.status.rounds[0]["round"] == 1
    assert site.on_s(site.first) > 0.85 * site.run.status.plan.chargers[0].charging_s


def test_a_robot_that_was_stopped_early_in_a_round_sets_out_again(simulate):
    sim = simulate(round={"period_s": 3600})
    sim.when(lambda: sim.elapsed_s > 4, sim.run.interrupt)
    sim.run.run(1)
    sim.site.start_clock_after(sim.site.now_s() + 20)
    sim.start()
    sim.run.run(1)
    assert (sim.status.rounds[0]["round"], sim.beaming_s > 60) == (1, True)
    sim.assert_home_in_time()


def test_a_round_that_is_taken_up_when_its_time_is_nearly_gone_is_followed_at_once(simulate):
    sim = simulate(round={"period_s": 3600})
    sim.when(lambda: sim.elapsed_s > 4, sim.run.interrupt)
    sim.run.run(1)
    started_s, deadline_s = sim.status.started_s, sim.status.plan.deadline_s
    sim.site.start_clock_after(started_s + deadline_s - 10)
    sim.start()
    sim.run.run(2)
    assert sim.status.started_s < started_s + deadline_s + 60


def test_a_mount_that_was_moved_between_rounds_starts_the_next_at_once(plugged, tmp_path, monkeypatch):
    monkeypatch.setattr("beamcharge.live.edits._LOOK_EVERY_S", 0)
    text = """[charger]\nmounts = [[0, 0, 0], [4, 0, 0]]\nnum_antennas = 1\nnum_code_words = 1
[round]\ndeadline_s = 600"""
    files = SiteFiles(tmp_path / "sensors.csv", tmp_path / "site.toml")
    files.site.write_text(text)
    files.sensors.write_text("id,x,y,z,drain_uw\na,-1,0,1,100\nb,5,0,1,100\n")
    site = plugged(Tasmota, bc.read_site(files.site), files)
    began_s = site.network.time_s
    site.when(
        lambda: site.run.status.num_rounds, lambda: None, 5, lambda: files.site.write_text(text.replace("[4,", "[3,"))
    )
    site.run.run(2)
    assert site.run.status.started_s < began_s + 300


def test_a_mount_that_was_moved_in_the_file_is_judged_at_its_new_place(plugged, tmp_path, monkeypatch):
    monkeypatch.setattr("beamcharge.live.edits._LOOK_EVERY_S", 0)
    text = """[charger]\nmounts = [[0, 0, 0], [4, 0, 0]]\nnum_antennas = 1\nnum_code_words = 1
[round]\ndeadline_s = 120
[[area.zones]]\noutline = [[1.8, -0.2], [2.2, -0.2], [2.2, 0.2], [1.8, 0.2]]\nlimit_w_m2 = 0.14"""
    files = SiteFiles(tmp_path / "sensors.csv", tmp_path / "site.toml")
    files.site.write_text(text)
    files.sensors.write_text("id,x,y,z,drain_uw\na,-1,0,1,600\nb,5,0,1,600\n")
    site = plugged(Tasmota, bc.read_site(files.site), files)

    def move():
        site.network.hold(True)
        files.site.write_text(text.replace("[[0, 0, 0]", "[[1.2, 0, 0]"))

    site.when(site.in_a_long_beam, move, 5, lambda: site.network.hold(False))
    site.run.run(2)
    assert len(site.first.changes) == 4
    assert site.on_s(site.second) > 20
    assert "tasmota:plug0 stays off: it could give up to" in site.said


@pytest.mark.parametrize(
    ("kind", "setting", "value", "words"),
    [(Tasmota, "power_on_state", 5, "PowerOnState is 5"), (Shelly, "initial_state", "on", "initial_state is 'on'")],
)
def test_the_check_reads_a_plugs_settings_and_moves_no_relay(kind, setting, value, words):
    network = Network([kind, kind])
    first, second = network.plugs
    setattr(first, setting, value)
    first.pulse_time = 20
    second.press()
    wiring = wired(Devices("site", "simulated", transmitters=[first.flag, second.flag]), SimulatedLink(network))
    verdicts = check(wiring, bc.read_sensors(SENSORS), SITE, hears_sensors=False, listen_s=5)
    network.let_pass(30)
    assert (first.changes, len(second.changes)) == ([], 1)
    (mend_first, mend_second) = [each.text for each in verdicts if each.is_fault]
    assert (words in mend_first, "says that it is on" in mend_second) == (True, True)
    assert any("people must keep 0.27 m" in each.text for each in verdicts)


@pytest.mark.parametrize("seed", range(3))
def test_under_random_faults_the_relays_are_as_they_should_be_and_as_they_are_said_to_be(seed):
    result = plug_ordeal(seed, num_rounds=5)
    assert result["num_beams"] > 5
    assert (result["num_forbidden"], result["belied_s"], result["false_alarms"]) == (0, 0, set())
    assert max(result["longest_wrongly_on_s"], result["longest_called_off_s"]) <= SETTLED_S + 2
