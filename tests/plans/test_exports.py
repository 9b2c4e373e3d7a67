import csv
import json
import math
import os

import numpy as np
import pyproj
import pytest
import yaml

import beamcharge as bc
from beamcharge.report import write_plan
from testbed.checks import driven_points
from testbed.paths import ROOT
from testbed.sites import robot_site, scattered, small_site


@pytest.fixture(scope="module")
def plan():
    site = small_site(area={"obstacles": [[[4, -3], [5, -3], [5, 8], [4, 8]]]})
    return bc.plan_round(bc.read_sensors([["=1+1", 2, 2], ["Süd-1", 8, -1]]), site)


def test_the_files_agree_with_the_plan(plan, tmp_path):
    write_plan(plan, tmp_path)
    content = plan.to_dict()
    assert bc.read_plan(tmp_path / "plan.json").to_dict() == content
    points = driven_points(content["chargers"][0])
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text("utf-8").splitlines()))
    assert {row["sensor"] for row in rows} == {"'=1+1", "Süd-1"}
    assert sum(float(row["duration_s"]) for row in rows) == content["chargers"][0]["charging_s"]
    poses = yaml.safe_load((tmp_path / "waypoints.yaml").read_text())["chargers"][0]["poses"]
    assert [pose["pose"]["position"][axis] for pose in poses for axis in "xy"] == pytest.approx(
        [v for point in points[1:] for v in point], abs=1e-6
    )
    features = json.loads((tmp_path / "plan.geojson").read_text())["features"]
    route = next(feature["geometry"]["coordinates"] for feature in features if feature["properties"]["kind"] == "route")
    assert {tuple(point) for point in route} == {tuple(point) for point in points}


def test_a_failed_write_changes_no_file(plan, tmp_path, monkeypatch):
    (tmp_path / "plan.json").write_text("old")
    calls = iter(range(99))

    def fsync(_):
        if next(calls) == 3:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(bc.InputError, match="No space left"):
        write_plan(plan, tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"plan.json": "old"}


def test_a_format_1_plan_opens_and_a_newer_one_is_refused(tmp_path):
    stored = bc.read_plan(ROOT / "tests/data/plan-v1.json")
    assert len(write_plan(stored, tmp_path)) == 7
    (tmp_path / "plan.json").write_text(json.dumps(stored.to_dict() | {"format": 4}))
    with pytest.raises(bc.InputError, match="format 4 is newer"):
        bc.read_plan(tmp_path / "plan.json")


def test_the_exports_carry_headings_and_mark_local_metres(tmp_path):
    plan = bc.plan_round(scattered(3, 6), robot_site(200))
    write_plan(plan, tmp_path)
    assert bc.read_plan(tmp_path / "plan.json").to_dict() == plan.to_dict()
    panel = yaml.safe_load((tmp_path / "nav2_waypoints.yaml").read_text())["waypoints"]
    poses = np.array(
        [
            [*point["pose"][:2], 2 * math.atan2(point["orientation"][3], point["orientation"][0])]
            for point in panel.values()
        ]
    )
    for stop in plan.chargers[0].stops:
        assert np.abs(poses - stop.pose).max(axis=1).min() < 1e-5
    crs = pyproj.CRS(json.loads((tmp_path / "plan.geojson").read_text())["crs"]["properties"]["name"])
    assert crs.is_engineering
    assert crs.axis_info[0].unit_name == "metre"
