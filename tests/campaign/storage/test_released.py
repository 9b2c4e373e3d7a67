"""What the releases stored. Each fixture was written by the release of its format, and is never written again."""

import json
import re
import shutil

import pytest
from PIL import Image, ImageDraw

import beamcharge as bc
from testbed.paths import ROOT
from tests.support import beamcharge

DATA = ROOT / "tests/data"


@pytest.fixture
def mapped(tmp_path):
    """A campaign of format 1 on a ragged ROS map. Round 1 is observed, and round 2 is waiting."""
    return shutil.copytree(DATA / "map-v1", tmp_path / "site")


def planned_again(folder):
    with bc.Campaign(folder / "campaign.db", bc.read_site(folder / "site.toml")) as campaign:
        return campaign.plan(bc.read_sensors(folder / "sensors.csv"))


def test_format_1_keeps_a_waiting_round_on_a_map_before_and_after_its_migration(mapped):
    assert (planned_again(mapped).round, round(planned_again(mapped).utility, 2)) == (2, 15.65)
    with bc.Campaign(mapped / "campaign.db") as campaign:
        campaign.withdraw(campaign.observe([{"round": 2, "sensor": "a", "battery_j": 1}]).number)
        assert campaign.status()["format"] > 1
    assert (planned_again(mapped).round, round(planned_again(mapped).utility, 2)) == (2, 15.65)


def test_a_waiting_round_is_not_kept_once_the_map_has_a_wall_across_it(mapped):
    image = Image.open(mapped / "floor.png")
    ImageDraw.Draw(image).rectangle((95, 0, 98, 99), fill=0)
    image.save(mapped / "floor.png")
    assert planned_again(mapped).round == 3


def test_format_2_opens_whole_and_keeps_its_waiting_round(tmp_path):
    path = shutil.copy(DATA / "campaign-v2.db", tmp_path)
    with bc.Campaign(path, bc.read_site(DATA / "site-v2.toml")) as campaign:
        counts = [(each["num_readings"], each["num_batteries"]) for each in campaign.status()["rounds"]]
        waiting = campaign.plan(bc.read_sensors(DATA / "sensors-v2.csv"), at="2026-03-01T09:30Z")
    assert counts == [(0, 45), (9, 3)]
    assert waiting.to_dict() == json.loads((DATA / "plan-v2.json").read_text())
    assert waiting.to_dict() == bc.read_plan(DATA / "plan-v2.json").to_dict()


def test_a_waiting_round_of_format_2_gets_its_summary_and_page(tmp_path):
    path = shutil.copy(DATA / "campaign-v2.db", tmp_path)
    done = beamcharge("plan", DATA / "sensors-v2.csv", "--campaign", path, "--at", "2026-03-01T09:30Z", cwd=tmp_path)
    assert done.stdout.startswith("Round 3,"), done.stderr
    assert (tmp_path / "out/report.html").exists()


def test_a_run_of_format_2_that_was_killed_in_a_beam_is_taken_up(tmp_path):
    path = shutil.copy(DATA / "campaign-v2-run.db", tmp_path)
    done = beamcharge("run", DATA / "sensors-v2.csv", "--campaign", path, "--rounds", 1, cwd=tmp_path)
    assert "taking up round 2" in done.stdout, done.stderr
    assert "round 2 is over" in done.stdout
    with bc.Campaign(path) as campaign:
        assert [each["num_rows"] > 7 for each in campaign.imports()] == [True, True]


def test_format_3_opens_whole_and_keeps_its_waiting_round_of_focused_beams(tmp_path):
    """Its first two rounds were driven by `run`."""
    path = shutil.copy(DATA / "campaign-v3.db", tmp_path)
    with bc.Campaign(path, bc.read_site(DATA / "site-v3.toml")) as campaign:
        assert [each["num_rows"] for each in campaign.imports()] == [49, 20]
        assert [each["num_batteries"] for each in campaign.status()["rounds"]] == [44, 15]
        waiting = campaign.plan(bc.read_sensors(DATA / "sensors-v2.csv"), at="2026-12-24T14:30Z")
    assert (waiting.format, waiting.round) == (3, 3)
    assert waiting.to_dict() == json.loads((DATA / "plan-v3.json").read_text())
    assert waiting.to_dict() == bc.read_plan(DATA / "plan-v3.json").to_dict()


@pytest.mark.parametrize(("name", "num_rows", "num_alarms"), [("robot", [34, 10, 41, 9], 3), ("mounts", [44, 34], 0)])
def test_a_campaign_of_1_3_opens_whole_and_keeps_its_waiting_round(tmp_path, name, num_rows, num_alarms):
    """Both were driven by `run`, and have kinds and hours. The robot's array needs calibration."""
    folder = DATA / "1.3"
    with bc.Campaign(shutil.copy(folder / f"{name}.db", tmp_path), bc.read_site(folder / f"{name}.toml")) as campaign:
        assert [each["num_rows"] for each in campaign.imports()] == num_rows
        assert len(campaign.history()["alarms"]) == num_alarms
        assert len(campaign.status()["rounds"]) == len(num_rows)
        waiting = campaign.plan(bc.read_sensors(folder / "sensors.csv"), at="2027-01-04T12:00Z")
    assert waiting.to_dict() == json.loads((folder / f"{name}.json").read_text())


@pytest.mark.parametrize(("name", "number"), [("ideal", 1), ("mounts", 2), ("robot", 3)])
def test_a_plan_of_1_3_opens_whole(name, number):
    path = DATA / f"1.3/{name}.json"
    plan = bc.read_plan(path)
    assert plan.format == number
    assert plan.to_dict() == json.loads(path.read_text())
    assert plan.site.kinds == bc.read_site(path.with_suffix(".toml")).kinds


def test_only_the_storage_speaks_sql():
    statement = re.compile(r"import sqlite3|\b(SELECT .* FROM|UPDATE \w+ SET|INSERT INTO|DELETE FROM|PRAGMA)\b")
    speakers = {path.name for path in (ROOT / "src").rglob("*.py") if statement.search(path.read_text("utf-8"))}
    assert speakers == {"record.py", "alarm_log.py", "row_store.py", "database.py", "schema.py"}
