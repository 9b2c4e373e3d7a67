"""The way out of a run."""

import json
import math

import pytest

import beamcharge as bc
from beamcharge.campaign.logs.messages import Message


def report(sim, name, percent):
    sim.site.messages.append(
        Message("sensors", json.dumps({"sensor": name, "battery_pct": percent}).encode(), sim.site.now_s())
    )


@pytest.mark.parametrize("failure", [bc.InputError("the disk is full"), RuntimeError("a bug")])
def test_whatever_breaks_the_beam_is_ended_and_the_robot_sent_home(simulate, monkeypatch, failure):
    sim = simulate()

    def fail(*_):
        raise failure

    sim.when(sim.in_a_long_beam, lambda: monkeypatch.setattr("beamcharge.live.journal.Journal.store", fail))
    sim.when(sim.in_a_long_beam, lambda: report(sim, "a", 21))
    with pytest.raises(type(failure)):
        sim.run.run(1)
    assert sim.transmitter.beam is None
    sim.site.wait(100)
    assert (math.hypot(*sim.robot.pose[:2]) < 0.01, sim.run.left_unsafe) == (True, [])


def test_an_interrupt_with_the_link_down_says_what_it_could_not_make_safe(simulate):
    sim = simulate()

    def cut_off_and_interrupt():
        sim.robot.is_cut_off = sim.transmitter.is_cut_off = True
        sim.run.interrupt()

    sim.when(sim.in_a_long_beam, cut_off_and_interrupt)
    sim.run.run(1)
    assert ["MAY STILL BE ON" in sim.run.left_unsafe[0], "NOT HOME" in sim.run.left_unsafe[1]] == [True, True]
