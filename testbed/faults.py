"""The live loop under random faults and crashes, with an audit that goes by the simulated truth alone."""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import beamcharge as bc
from beamcharge.live import Halt, Pose
from beamcharge.live.devices.hardware import ACTION_LEASE, OWN_LEASE
from beamcharge.live.devices.simulated.site import Faults, simulated_site
from beamcharge.live.run import Run
from testbed.sites import robot_site, scattered

DEADLINE_S = 240
PERIOD_S = 400
ZONE = {"outline": [[3, 3], [5, 3], [5, 5], [3, 5]], "limit_w_m2": 0.5}
KINDS = [*Halt, "cut off", "mute", "plug cut off", "refuses", "stuck", "off mark", "pushed", "too hot", "crash"]


class Crash(BaseException):
    """Stands for kill -9."""


class Audit:
    """Watches the true site. Each attribute but the first is [charger].

    Attributes:
        is_deaf: whether the process is down, which is a lost link too.
        longest_forbidden_s: for which a beam was on against the guard, while it could have been reached.
        spent_wh: since the robot left its dock, and `most_spent_wh` in any outing.
        last_away_s: when it was last outside its dock.
    """

    def __init__(self, site, settings):
        count = len(site.robots)
        self.is_deaf = False
        self.longest_forbidden_s = np.zeros(count)
        self.spent_wh = np.zeros(count)
        self.most_spent_wh = np.zeros(count)
        self.last_away_s = np.zeros(count)
        self.zones = list(settings.area.zones)
        self._site = site
        self._charger = settings.charger
        self._docks = [robot.pose for robot in site.robots]
        self._forbidden_s = np.zeros(count)
        self._mute_s = np.zeros(count)
        self._is_stranded = np.zeros(count, bool)
        self._began = [(None, None)] * count

    def step(self, seconds):
        exposure = self._exposure()
        for k, (robot, transmitter) in enumerate(zip(self._site.robots, self._site.transmitters)):
            beam = transmitter.beam
            self._mute_s[k] = (self._mute_s[k] + seconds) * robot.is_cut_off
            if beam and self._began[k][0] != beam.id[:17]:
                self._began[k] = (beam.id[:17], robot.pose)
            has_moved = beam and (robot.is_moving or math.dist(robot.pose[:2], self._began[k][1][:2]) > 0.15)
            is_seen = not robot.is_cut_off and (robot.halts or has_moved or exposure > 1)
            is_forbidden = bool(beam and (is_seen or self._mute_s[k] > 3))
            is_reachable = not (self.is_deaf or transmitter.is_cut_off)
            self._forbidden_s[k] = (self._forbidden_s[k] + seconds) * (is_forbidden and is_reachable)

            is_away = robot.is_moving or math.dist(robot.pose[:2], self._docks[k][:2]) > 0.3
            # Nothing shows that such a fault is over, so the robot stays parked until it is next tried.
            self._is_stranded[k] = robot.is_stuck or robot.refuses or (self._is_stranded[k] and not robot.is_moving)
            is_parked = robot.halts or self._is_stranded[k] or robot.is_cut_off or self.is_deaf
            is_working = robot.is_moving or (is_away and not (is_parked or transmitter.is_cut_off))
            power_w = self._charger.transmitting_w if beam else self._charger.driving_w * is_working
            self.spent_wh[k] += power_w * seconds / 3600
            if is_away:
                self.last_away_s[k] = self._site.now_s() + seconds
        self.longest_forbidden_s = np.maximum(self.longest_forbidden_s, self._forbidden_s)
        self.most_spent_wh = np.maximum(self.most_spent_wh, self.spent_wh)

    def num_played_twice(self):
        ids = [beam.id for transmitter in self._site.transmitters for beam in transmitter.started]
        return len(ids) - len(set(ids))

    def _exposure(self):
        """Return the greatest share of a limit at the array's height in a rectangular zone, from all beams."""
        on = [(robot.pose, each.beam) for robot, each in zip(self._site.robots, self._site.transmitters) if each.beam]
        return max(
            (sum(density_w_m2(*one, zone) for one in on).max() / zone.limit_w_m2 for zone in self.zones if on),
            default=0,
        )


def density_w_m2(pose, beam, zone):
    corners = np.array(zone.outline)
    x_m, y_m = np.meshgrid(*np.linspace(corners.min(axis=0), corners.max(axis=0), 15).T)
    offsets_m = 0.1 * (np.arange(len(beam.weights)) - (len(beam.weights) - 1) / 2)[:, None]
    distance_m = np.hypot(
        x_m.ravel() - pose.x_m - offsets_m * math.cos(pose.heading_rad),
        y_m.ravel() - pose.y_m - offsets_m * math.sin(pose.heading_rad),
    )
    waves = np.array(beam.weights) @ (np.exp(-2j * np.pi * distance_m * 915 / 299.792458) / distance_m)
    return beam.power_w * np.abs(waves) ** 2 / (4 * np.pi)


@dataclass
class Fault:
    kind: str
    charger: int
    from_s: float
    until_s: float
    has_struck: bool = False


class Ordeal:
    """One site, its faults, and a process that is started again after each crash."""

    def __init__(self, seed, campaign_path):
        self.rng = rng = np.random.default_rng([seed, 21])
        self.seed = seed
        charger = {"count": int(rng.choice([1, 1, 2, 3])), "battery_wh": rng.choice([None, 0.9, 1.5])}
        this_round = {"period_s": PERIOD_S, "effort": 0.05}
        self.settings = robot_site(DEADLINE_S, charger=charger, round=this_round, area={"zones": [ZONE][: seed % 2]})
        self.lease = [ACTION_LEASE, OWN_LEASE][rng.integers(2)]
        self.sensors = scattered(6, 8, seed, drain_w=[2e-4] * 6)
        self.campaign = bc.Campaign(campaign_path, self.settings)
        self.site = simulated_site(self.campaign, self.sensors, seed, Faults(rng.uniform(1, 1.4), blocked_share=0.05))
        self.audit = Audit(self.site, self.settings)
        self.site.before_step = self._step
        self.faults = []
        self.rounds = []
        self.events = []
        self._round = None

    def drive(self, num_rounds):
        """Return a record of each round."""
        while len(self.rounds) < num_rounds:
            run = Run(
                self.campaign, self.sensors, self.site, self.site.fleet(self.lease), seed=self.seed, on_change=self._see
            )
            self._crash_between_writing_and_speaking(run.loop)
            try:
                run.drive_rounds(num_rounds - len(self.rounds))
            except Crash as crash:
                self.audit.is_deaf = True
                self.site.start_clock_after(self.site.now_s() + crash.args[0])
                self.audit.is_deaf = False
            self.events += run.status.events
        self.campaign.close()
        return self.rounds

    def _crash_between_writing_and_speaking(self, loop):
        speak = loop.speak

        def perhaps_crash():
            is_first = self.rng.random() < 0.5
            if not is_first:
                speak()
            for fault in self.faults:
                if fault.kind == "crash" and not fault.has_struck and self.site.now_s() >= fault.from_s:
                    fault.has_struck = True
                    raise Crash(fault.until_s - fault.from_s)
            if is_first:
                speak()

        loop.speak = perhaps_crash

    def _see(self, status):
        if status.is_in_round and self._round is None:
            self._round = status.started_s
            self._was_home = self.audit.last_away_s < status.started_s - 1e-3
            self.audit.spent_wh *= ~self._was_home
            self.faults += [self._drawn(status.started_s) for _ in range(self.rng.poisson(1.5))]
        elif self._round is not None and not status.is_in_round:
            self._close_round(self._round)
            self._round = None
        assert self._round is None or status.now_s < self._round + 10 * DEADLINE_S, "a round does not end"
        assert len(status.events) < 20 or status.events[-20][0] < status.events[-1][0] - 1, "it loops fast"

    def _drawn(self, started_s):
        kind = KINDS[self.rng.integers(len(KINDS))] if self.rng.random() < 0.8 else "crash"
        from_s = started_s + self.rng.uniform(0, 0.9 * DEADLINE_S)
        lengths_s = [0, 0, 5, 40] if kind == "crash" else [1.5, 5, 25, 90, 500]
        return Fault(kind, self.rng.integers(len(self.site.robots)), from_s, from_s + self.rng.choice(lengths_s))

    def _close_round(self, started_s):
        now_s = self.site.now_s()
        felt = [fault for fault in self.faults if fault.from_s < now_s and fault.until_s > started_s - 15]
        was_down = any(fault.kind == "crash" and fault.until_s > fault.from_s for fault in felt)
        faulty = {fault.charger for fault in felt if fault.kind != "crash"}
        is_healthy = self._was_home & ~np.isin(np.arange(len(self._was_home)), list(faulty)) & (not was_down)
        is_late = self.audit.last_away_s > started_s + DEADLINE_S
        self.rounds.append(
            {
                "faults": [fault.kind for fault in felt if fault.from_s >= started_s],
                "length_s": now_s - started_s,
                "num_healthy": int(is_healthy.sum()),
                "num_late": int((is_healthy & is_late).sum()),
                "has_faulty_fellow": bool(faulty) or not self._was_home.all(),
            }
        )

    def _step(self, seconds):
        now_s = self.site.now_s()
        for number, (robot, transmitter) in enumerate(zip(self.site.robots, self.site.transmitters)):
            own = [fault for fault in self.faults if fault.charger == number and fault.from_s <= now_s < fault.until_s]
            kinds = {fault.kind for fault in own}
            robot.halts = {halt for halt in Halt if halt in kinds}
            robot.is_cut_off = bool(kinds & {"cut off", "mute"})
            robot.refuses = "refuses" in kinds
            robot.is_stuck = "stuck" in kinds
            robot.landing_offset = (0.4 * ("off mark" in kinds), 0.3 * ("off mark" in kinds), 0)
            transmitter.is_cut_off = bool(kinds & {"cut off", "plug cut off"})
            transmitter.fails = "too hot" in kinds
            for fault in own:
                if fault.kind == "pushed" and transmitter.beam and not fault.has_struck:
                    fault.has_struck = True
                    robot.pose = Pose(robot.pose.x_m + 0.3, robot.pose.y_m, robot.pose.heading_rad)
        self.audit.step(seconds)


def ordeal(seed, num_rounds):
    """Return the worst that the audit saw, and each round's record."""
    with tempfile.TemporaryDirectory() as folder:
        trial = Ordeal(seed, Path(folder) / "c.db")
        rounds = trial.drive(num_rounds)
    audit = trial.audit
    return {
        "seed": seed,
        "forbidden_s": audit.longest_forbidden_s.max(),
        "played_twice": audit.num_played_twice(),
        "battery_share": audit.most_spent_wh.max() / (trial.settings.charger.battery_wh or math.inf),
        "num_beams": sum(len(transmitter.started) for transmitter in trial.site.transmitters),
        "rounds": rounds,
    }
