"""`history` against logs whose truth is written down here, simulated runs, and the campaigns of every release."""

import csv
import json
import shutil
import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.live.status.metrics import metrics_of
from beamcharge.times import in_words
from testbed.paths import ROOT
from testbed.planted import planted
from tests.live.sim import Sim
from tests.support import beamcharge

START_S = 1_800_000_000
HOUR = 3600
DRAIN_W = 1e-4


def logged(tmp_path, silences_h, levels_j=None):
    """Return a campaign with six hours of a level a minute from each sensor, but for its silences."""
    names = list(silences_h)
    levels_j = dict.fromkeys(names, 5.0) | (levels_j or {})
    columns = {"id": names, "x": range(len(names)), "y": [1] * len(names), "battery_j": list(levels_j.values())}
    site = bc.Site(
        round={"deadline_s": 20, "period_s": 6 * HOUR, "effort": 0.01}, sensors={"capacity_j": 9, "drain_w": DRAIN_W}
    )
    campaign = bc.Campaign(tmp_path / "c.db", site)
    campaign.plan(bc.read_sensors(columns), at=in_words(START_S))
    rng = np.random.default_rng(0)
    rows = [
        {"time": START_S + time_s, "sensor": name, "battery_j": max(levels_j[name] - DRAIN_W * time_s, 0.01)}
        for name, silences in silences_h.items()
        for time_s in range(0, 6 * HOUR + 1, 60)
        if not any(from_h * HOUR < time_s < until_h * HOUR for from_h, until_h in silences)
        if rng.random() > 0.1 or time_s % HOUR == 0
    ]
    campaign.observe(rows, force=True)
    return campaign


def hours_of(history):
    return {
        each["id"]: [round(each[key] / HOUR, 1) for key in ("up_s", "down_s", "unknown_s")]
        for each in history["sensors"]
    }


def test_each_kind_of_silence_is_told_apart(tmp_path):
    silences_h = {"lossy": [], "empty": [(2, 5)], "broken": [(4, 7)], "radio": [(1, 2)], "mute": [(-1, 7)]}
    with logged(tmp_path, silences_h, {"empty": 2 * HOUR * DRAIN_W}) as campaign:
        history = campaign.history()
    assert hours_of(history) == {
        "lossy": [6, 0, 0],
        "empty": [3, 3, 0],
        "broken": [4, 2, 0],
        "radio": [5, 0, 1],
        "mute": [0, 0, 6],
    }
    outage = history["sensors"][1]["outages"][0]
    assert (outage["from"], outage["cause"]) == (in_words(START_S + 2 * HOUR + 60), "ran out")


def test_while_all_are_silent_nothing_is_known_and_a_window_cuts_what_it_covers(tmp_path):
    with logged(tmp_path, {"a": [(1, 3)], "b": [(1, 3)], "dies": [(1, 7)]}, {"dies": 2 * HOUR * DRAIN_W}) as campaign:
        assert hours_of(campaign.history()) == {"a": [4, 0, 2], "b": [4, 0, 2], "dies": [1, 3, 2]}
        part = campaign.history(start=in_words(START_S + 2 * HOUR), end=in_words(START_S + 4 * HOUR))
        assert (hours_of(part)["a"], hours_of(part)["dies"], part["rounds"]) == ([1, 0, 1], [0, 1, 1], 0)
        before = campaign.history(start=in_words(START_S - 2 * HOUR), end=in_words(START_S - HOUR))
        assert not any(each["up_s"] or each["down_s"] for each in before["sensors"])
        with pytest.raises(bc.InputError, match="is not after"):
            campaign.history(start="2027-02-01", end="2027-01-01")


def test_a_window_knows_what_came_before_it_and_who_was_listed(tmp_path):
    last_heard_h = {"a": 8, "b": 8, "broken": 2, "away": 8, "daily": 0}
    site = bc.Site(round={"deadline_s": 20, "period_s": HOUR, "effort": 0.01}, sensors={"battery_pct": 80})
    with bc.Campaign(tmp_path / "c.db", site) as campaign:
        for hour in range(8):
            names = [name for name in last_heard_h if name != "away" or hour != 3]
            sensors = bc.read_sensors({"id": names, "x": range(len(names)), "y": [1] * len(names)})
            campaign.plan(sensors, at=in_words(START_S + hour * HOUR))
            times_s = range(hour * HOUR, (hour + 1) * HOUR, 120)
            rows = [(at_s, name) for at_s in times_s for name in names if at_s <= last_heard_h[name] * HOUR]
            campaign.observe(
                [{"time": START_S + at_s, "sensor": name, "battery_pct": 80 - at_s / HOUR} for at_s, name in rows],
                force=True,
            )
        whole = hours_of(campaign.history())
        late = hours_of(campaign.history(start=in_words(START_S + 5 * HOUR), end=in_words(START_S + 7 * HOUR)))
    assert (whole["broken"], late["broken"], whole["away"], whole["daily"]) == (
        [2, 6, 0],
        [0, 2, 0],
        [6.9, 0, 1],
        [0, 0, 8],
    )


def test_a_level_of_zero_that_was_handed_in_counts_as_down(tmp_path):
    sensors = bc.read_sensors({"id": ["a", "b"], "x": [1, 2], "y": [0, 0], "z": [50, 0.5], "battery_pct": [0, 50]})
    with bc.Campaign(tmp_path / "c.db", bc.Site(round={"deadline_s": HOUR, "effort": 0.01})) as campaign:
        for level_j in (1.5, 1.6, 1.7):
            campaign.plan(sensors)
            campaign.observe([{"sensor": "a", "battery_j": 0}, {"sensor": "b", "battery_j": level_j}], force=True)
        assert hours_of(campaign.history()) == {"a": [0, 3, 0], "b": [3, 0, 0]}


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 9, 2, 3])
def test_over_restarts_the_history_is_true_and_explain_names_the_planted_cause(seed):
    result = planted(seed, num_rounds=4, every_s=60, restarts=1)
    assert result["was_down"] and result["explained"]["cause"] == result["cause"]
    errors = np.abs(result["uptime"] - result["true_uptime"])
    assert errors.mean() < 0.005 and errors.max() < 0.02
    received_j = sum(each["harvest_j"] for each in result["history"]["sensors"])
    assert received_j == pytest.approx(result["stored_j"].sum(), rel=0.15)


def test_a_runs_beams_energy_alarms_and_counters_are_those_of_the_simulator(tmp_path):
    sensors = {"id": ["a", "b"], "x": [2, -2], "y": [0, 0], "capacity_j": [0.01, 2], "battery_pct": [50, 20]}
    sim = Sim(tmp_path, sensors, 120, round={"period_s": 1500})
    sim.run.run(2)
    history = sim.campaign.history()
    assert history["beam_s"] == pytest.approx(sim.beaming_s, abs=2)
    counters = dict(line.rsplit(" ", 1) for line in metrics_of(sim.status).decode().splitlines() if line[0] != "#")
    spent_wh = float(counters['beamcharge_energy_joules_total{charger="simulated/robot0"}']) / 3600
    assert history["energy_wh"] == pytest.approx(spent_wh, rel=0.25)
    down_s = float(counters['beamcharge_sensor_down_seconds_total{sensor="a"}'])
    assert down_s == pytest.approx(sim.site.world.downtime_s[0], rel=0.2)
    down = next(alarm for alarm in history["alarms"] if alarm["kind"] == "sensor_down")
    assert down["subject"] == "a" and down["since"] < down["until"] and history["alarms"][-1]["until"] is None
    assert sim.campaign.status()["rounds"][0]["error_db"] > 0
    assert "b: simulated/robot0 charged for" in sim.said and "to keep it up; " in sim.said
    sim.start()
    assert all(alarm["until"] for alarm in sim.campaign.history()["alarms"])
    assert sim.campaign.explain("b")["cause"] is None
    with pytest.raises(bc.InputError, match="did you mean 'a'"):
        sim.campaign.explain("A")


@pytest.mark.parametrize("name", ["v1", "v2", "v2-run", "v3"])
def test_a_campaign_of_every_release_gives_its_history_and_a_backup_and_is_not_changed(tmp_path, name):
    original = ROOT / f"tests/data/campaign-{name}.db"
    shutil.copy(original, tmp_path / "c.db")
    done = beamcharge("backup", "--campaign", "c.db", "--out", "old/copy.db", cwd=tmp_path)
    assert (tmp_path / "c.db").read_bytes() == original.read_bytes(), done.stderr
    done = beamcharge("history", "--campaign", "old/copy.db", cwd=tmp_path)
    history = json.loads((tmp_path / "out/history.json").read_text())
    assert history["beam_s"] > 0 and history["energy_wh"] > 0, done.stderr
    sensors = history["sensors"]
    assert sum(each["up_s"] for each in sensors) > 0.5 * len(sensors) * history["duration_s"]
    assert (
        0.2
        < sum(each["harvest_j"] for each in sensors) / sum(each["planned_j"] - each["unmeasured_j"] for each in sensors)
        < 5
    )
    beams = csv.DictReader((tmp_path / "out/beams.csv").read_text().splitlines())
    assert sum(float(row["duration_s"]) for row in beams) == pytest.approx(history["beam_s"], abs=0.1)


def test_a_backup_is_whole_while_another_writes_and_replaces_only_a_campaign(tmp_path):
    is_over = threading.Event()

    def write_pairs():
        with closing(sqlite3.connect(tmp_path / "c.db")) as other:
            for number in range(10**6):
                with other:
                    other.executemany(
                        "INSERT OR REPLACE INTO settings VALUES (?, ?)", [(key, str(number)) for key in "pq"]
                    )
                has_written.set()
                if is_over.is_set():
                    return

    has_written = threading.Event()
    with logged(tmp_path, {"a": []}) as campaign:
        writer = threading.Thread(target=write_pairs)
        writer.start()
        has_written.wait()
        for _ in range(5):
            campaign.backup(tmp_path / "copy.db")
            with closing(sqlite3.connect(tmp_path / "copy.db")) as copy:
                (first,), (second,) = copy.execute("SELECT value FROM settings WHERE name IN ('p', 'q')")
            assert first == second
        is_over.set()
        writer.join()
        (tmp_path / "notes.txt").write_text("mine")
        for name, cause in [("notes.txt", "is no campaign"), ("c.db", "campaign itself"), (".", "is a folder")]:
            with pytest.raises(bc.InputError, match=cause):
                campaign.backup(tmp_path / name)
        with bc.Campaign(tmp_path / "copy.db") as copy:
            assert copy.history() == campaign.history()


def test_quiet_hours_are_not_explained_as_rounds_that_were_missed(tmp_path):
    site = bc.Site(
        round={"deadline_s": 60, "period_s": HOUR, "effort": 0.1}, hours={"time_zone": "UTC", "quiet": "02:00-10:00"}
    )
    sensors = bc.read_sensors({"id": ["a"], "x": [1], "y": [0]})
    with bc.Campaign(tmp_path / "c.db", site) as campaign:
        for hour in (0, 1, 10, 11):
            campaign.plan(sensors, at=f"2026-03-02T{hour:02}:00Z")
            campaign.observe([{"time": f"2026-03-02T{hour:02}:30Z", "sensor": "a", "battery_j": 0.3}])
        assert "of their deadline" in dict(campaign.explain("a")["lines"])["Time"]
