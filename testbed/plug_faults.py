"""Mounts on plugs under random faults and crashes, with an audit that goes by the true relays."""

import tempfile
from pathlib import Path

import numpy as np

import beamcharge as bc
from testbed import plugs
from testbed.faults import Crash, Fault
from testbed.plugged_site import SENSORS, SITE, Network, started

KINDS = ["stuck relay", "button", "broker restart", "flood", "crash", "hold", "out of touch", "slow", "doubled"]
FLOOD_A_SECOND = 1000
SETTLED_S = 7.0
"""A state that has lasted this long, with nothing in the way of messages, must be known: a poll and its answer."""
UNHEARD_S = 16.0
"""What a plug said holds for 13 s. A slow answer and a slow order add to that."""


class PlugOrdeal:
    """Two mounts that must take turns.

    Attributes:
        num_forbidden: the times that we switched a plug on in a hold, or beside one that had been on for a while.
        longest_wrongly_on_s: for which a relay that could go off was on in a hold, or with no beam of ours.
        longest_called_off_s: for which the status said off of a relay that was on, and in touch.
        belied_s: the time in all for which it said so of one whose "on" had arrived.
        false_alarms: critical ones about a plug that had no fault of its own.
    """

    def __init__(self, seed, path, num_rounds):
        self.rng = rng = np.random.default_rng([seed, 32])
        self.network = Network([plugs.KINDS[k] for k in rng.integers(3, size=2)])
        self.network.after_step = self._step
        self.network.delay_s = lambda: rng.uniform(0.5, 1.2) if self._has("slow") else 0.05
        self.network.num_copies = lambda: 1 + self._has("doubled")
        for number, plug in enumerate(self.network.plugs):
            plug.sends_events = bool(rng.integers(2))
            plug.switch = self._audited(plug.switch, number)
        self.campaign = bc.Campaign(path, SITE)
        self.faults = []
        self.num_rounds = self.num_beams = self.num_forbidden = 0
        self.longest_wrongly_on_s = self.longest_called_off_s = self.belied_s = 0.0
        self.false_alarms = set()
        self._status = None
        self._round = 0
        self._most_rounds = num_rounds
        self._is_held = False
        self._held_s = 0.0
        self._on_s, self._wrongly_on_s, self._called_off_s = np.zeros((3, 2))

    def drive(self):
        while self.num_rounds <= self._most_rounds:
            self._run = started(self.network, self.campaign, bc.read_sensors(SENSORS), self._see)
            try:
                self._run.drive_rounds(None)
            except Crash as crash:
                self._status = self.network.link = None
                self.network.let_pass(crash.args[0])
        self.campaign.close()

    def _see(self, status):
        self._status = status
        now_s = self.network.time_s
        if status.is_in_round and status.plan.round > self._round:
            self._round = status.plan.round
            self.num_rounds += 1
            self.faults += [self._drawn() for _ in range(self.rng.poisson(1.5))]
        if self.num_rounds > self._most_rounds:
            raise Crash(0)
        for alarm in status.alarms:
            own = [k for k, plug in enumerate(self.network.plugs) if plug.flag == alarm.subject]
            causes = ("stuck relay", "button", "out of touch")
            if own and not any(each.charger == own[0] and each.kind in causes for each in self._since(alarm.since_s)):
                self.false_alarms.add((alarm.since_s, alarm.text))
        for fault in self.faults:
            if fault.kind == "crash" and not fault.has_struck and now_s >= fault.from_s:
                fault.has_struck = True
                raise Crash(fault.until_s - fault.from_s)

    def _since(self, time_s):
        return (fault for fault in self.faults if fault.from_s <= time_s <= fault.until_s + 30)

    def _drawn(self):
        from_s = self.network.time_s + self.rng.uniform(0, 110)
        until_s = from_s + self.rng.choice([1.5, 3, 10, 40])
        return Fault(KINDS[self.rng.integers(len(KINDS))], self.rng.integers(2), from_s, until_s)

    def _has(self, kind, charger=None):
        now_s = self.network.time_s
        return any(
            fault.kind == kind and fault.from_s <= now_s < fault.until_s and charger in (None, fault.charger)
            for fault in self.faults[-12:]
        )

    def _audited(self, switch, number):
        def audited(is_on, timer_s=None):
            if is_on and not self.network.plugs[number].is_on:
                self.num_beams += 1
                # An order may be on its way when a hold comes.
                self.num_forbidden += (
                    self._held_s > 1.2 or self._on_s[1 - number] > SETTLED_S or self._is_long_on(1 - number)
                )
            switch(is_on, timer_s)

        return audited

    def _is_long_on(self, number):
        """In touch or not, since no "off" is believed for so long."""
        plug = self.network.plugs[number]
        return plug.is_on and self.network.time_s - plug.changes[-1][0] > UNHEARD_S

    def _step(self, seconds):
        network = self.network
        self._judge(seconds)
        network.set_up(not self._has("broker restart"))
        if self._has("hold") != self._is_held:
            self._is_held = not self._is_held
            network.hold(self._is_held)
        for _ in range(int(FLOOD_A_SECOND * seconds) * self._has("flood")):
            network.to_us("sensors/noise", "{}")
        network.deaf = {plug for number, plug in enumerate(network.plugs) if self._has("out of touch", number)}
        for number, plug in enumerate(network.plugs):
            plug.is_stuck = self._has("stuck relay", number)
        for fault in self.faults[-12:]:
            if fault.kind == "button" and not fault.has_struck and network.time_s >= fault.from_s:
                fault.has_struck = True
                network.plugs[fault.charger].press()

    def _judge(self, seconds):
        network = self.network
        self._held_s = (self._held_s + seconds) * self._is_held
        for number, plug in enumerate(network.plugs):
            is_in_touch = self._status is not None and network.is_up and plug not in network.deaf
            is_on = plug.is_on and is_in_touch
            is_ours = is_on and self._run.loop.chargers[number].switch.active_beam is not None and not self._is_held
            is_called_off = is_on and self._status.chargers[number].code_word is None
            self.belied_s += seconds * (is_called_off and network.heard_on_after.get(plug) == len(plug.changes))
            self._on_s[number] = (self._on_s[number] + seconds) * is_on
            self._wrongly_on_s[number] = (self._wrongly_on_s[number] + seconds) * (
                is_on and not (is_ours or plug.is_stuck)
            )
            self._called_off_s[number] = (self._called_off_s[number] + seconds) * is_called_off
        self.longest_wrongly_on_s = max(self.longest_wrongly_on_s, self._wrongly_on_s.max())
        self.longest_called_off_s = max(self.longest_called_off_s, self._called_off_s.max())


def plug_ordeal(seed, num_rounds):
    """Return what the audit saw."""
    with tempfile.TemporaryDirectory() as folder:
        trial = PlugOrdeal(seed, Path(folder) / "c.db", num_rounds)
        trial.drive()
    keys = ("num_beams", "num_forbidden", "longest_wrongly_on_s", "longest_called_off_s", "belied_s", "false_alarms")
    return {key: getattr(trial, key) for key in keys} | {"faults": [each.kind for each in trial.faults]}
