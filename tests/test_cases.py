"""The small inputs in `cases/`. Each stands for a kind of fault, and must give its right value."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.learning import Scene
from testbed.paths import CASES
from testbed.sites import case


def test_a_loss_that_both_cuts_of_a_pattern_show_counts_once():
    sensors, site = case("msi-cuts")
    isotropic = site.replace(antenna=None)
    ahead_w, isotropic_w = (
        Scene(sensors, each).predict_w(np.array([[1.0, 0, 0]]), np.array([0])).item() for each in (site, isotropic)
    )
    # Both radiate the same EIRP at their peaks.
    assert 10 * math.log10(isotropic_w / ahead_w) == pytest.approx(3, abs=0.01)


def test_cuts_that_peak_off_the_boresight_never_pass_the_peak_gain():
    site = case("msi-cuts")[1]
    cut = [(0, 3), (30, 0), (90, 20), (180, 20), (-90, 20)]
    pattern = {"gain_dbi": 8, "horizontal": cut, "vertical": cut}
    peak = bc.read_sensors({"x": [2.5], "y": [0.866], "z": [1.5]})  # 30 degrees left and up
    peak_w, isotropic_w = (
        Scene(peak, each).predict_w(np.array([[1.0, 0, 0]]), np.array([0])).item()
        for each in (site.replace(antenna={"pattern": pattern}), site.replace(antenna=None))
    )
    assert peak_w == pytest.approx(isotropic_w, rel=1e-3)


@pytest.mark.parametrize(
    ("stated", "is_warned"), [("2450", True), ("2.45 GHz", True), ("2,45", True), ("860-960", False), ("0.92", False)]
)
def test_a_pattern_of_another_band_gets_a_warning(stated, is_warned, tmp_path):
    (tmp_path / "p.msi").write_text((CASES / "msi-cuts/panel.msi").read_text().replace("2450", stated))
    (tmp_path / "site.toml").write_text("[antenna]\npattern = 'p.msi'")
    assert any("is for 2450 MHz" in note for note in bc.read_site(tmp_path / "site.toml").notes) == is_warned


@pytest.mark.parametrize("name", ["graph", "nodes"])
def test_the_nodes_of_a_nav2_graph_are_stops_in_map_metres(name, tmp_path):
    (tmp_path / "site.toml").write_text(f"[area]\nstops = '{CASES}/nav2-graph/{name}.geojson'")
    area = bc.read_site(tmp_path / "site.toml").area
    assert (area.stops, area.origin) == (((10, 10), (14, 10), (14, 13)), None)


def test_true_web_mercator_is_still_projected(tmp_path):
    text = (CASES / "nav2-graph/nodes.geojson").read_text().replace("[1", "[100001").replace(", 1", ", 600001")
    (tmp_path / "s.geojson").write_text(text)
    assert bc.read_sensors(tmp_path / "s.geojson").origin == pytest.approx((8.9832, 47.3538), abs=1e-3)


@pytest.mark.parametrize(
    "text", [(CASES / "thousands-by-tab/sensors.tsv").read_text(), "x y\n3.500 1\n900 2", "x_mm\ty_mm\n3.500\t4.200"]
)
def test_a_dot_that_may_stand_between_thousands_is_asked_about(text, tmp_path):
    (tmp_path / "s.txt").write_text(text)
    with pytest.raises(bc.InputError, match=r"'3\.500' could mean 3500 or 3\.500"):
        bc.read_sensors(tmp_path / "s.txt")


@pytest.mark.parametrize("text", ["x\ty\n3.500\t1.250\n12\t2.000", "x,y\n3.500,1\n900,2", "x y\n3.500 1.5\n900 2"])
def test_three_decimals_that_are_plainly_so_are_not(text, tmp_path):
    (tmp_path / "s.txt").write_text(text)
    assert bc.read_sensors(tmp_path / "s.txt").xy_m[0, 0] == 3.5


def test_stops_keep_their_distance_from_the_dock_of_a_robot_that_stays_at_home():
    sensors, site = case("near-a-dock")
    beside_a_dock = bc.read_sensors({"x": [5], "y": [1]})
    # Only a charger that works alone may beam from the nearer stop, which is beside the other's dock.
    zone = {"outline": [[4.95, 0.95], [5.05, 0.95], [5.05, 1.05], [4.95, 1.05]], "limit_w_m2": 0.5}
    charger = {"count": 2, "docks": [[0, 0], [5, 0]], "separation_m": 2, "num_antennas": 1, "num_code_words": 1}
    two = bc.Site(charger=charger, area={"stops": [[4, 1], [2, 1]], "zones": [zone]})
    plans = [bc.plan_round(sensors, site.replace(round={"effort": 0.05})), bc.plan_round(beside_a_dock, two)]
    for plan in plans:
        assert plan.utility > 0
        for charger, other in itertools.permutations(plan.chargers, 2):
            assert all(math.dist((stop.x_m, stop.y_m), other.dock) >= 2 for stop in charger.stops)


def test_a_sensor_of_no_weight_needs_no_robot():
    sensors, site = case("weight-zero")
    size = bc.size_site(sensors, site)
    assert (size["least_chargers"], size["fleets"][0]["downtime_pct"]) == (1, 0)
    assert [sensor["id"] for sensor in size["costliest"]] == ["a"]
    assert size["longest_period_s"] > 1800


@pytest.fixture
def learned(tmp_path):
    """Return a function that plans a case at 09:00, observes one log, and plans again at 11:00."""

    def learned_from(name, log, **options):
        sensors, site = case(name)
        with bc.Campaign(tmp_path / f"{log}{len(list(tmp_path.iterdir()))}.db", site) as campaign:
            campaign.plan(sensors, at="2026-03-01T09:00Z")
            observed = campaign.observe(CASES / name / log, **options)
            beliefs = campaign.status()["sensors"]
            plan = campaign.plan(sensors, at="2026-03-01T11:00Z")
        return SimpleNamespace(
            num_new=observed.num_new,
            kinds={finding.kind for finding in observed.findings},
            drain_uw=1e6 * np.array([sensor["drain_w"] for sensor in beliefs], float),
            gain_db=np.array([sensor["gain_db"] for sensor in beliefs], float),
            level_pct=np.array([100 * sensor.start_j / sensor.capacity_j for sensor in plan.sensors]),
        )

    return learned_from


@pytest.mark.parametrize("step", ["10mv", "100mv", "5pct", "10pct"])
def test_a_coarse_gauge_shows_the_drain(learned, step):
    assert learned("coarse-gauge", f"step-{step}.csv").drain_uw == pytest.approx([40], rel=0.2)


@pytest.mark.parametrize(
    ("name", "log", "clean"),
    [
        ("wild-last-level", "spike.csv", "clean.csv"),
        ("wild-last-level", "cut.csv", "clean.csv"),
        ("year-2036", "log.csv", "clean.csv"),
        ("cached-values", "repeated.csv", "fresh.csv"),
        ("percent-beats-volts", "both.csv", "volts.csv"),
    ],
)
def test_a_quirk_teaches_what_the_clean_log_does(learned, name, log, clean):
    quirky, plain = learned(name, log), learned(name, clean)
    assert quirky.level_pct == pytest.approx(plain.level_pct, abs=8)
    assert quirky.drain_uw == pytest.approx(plain.drain_uw, rel=0.2)
    assert quirky.gain_db == pytest.approx(plain.gain_db, abs=3)


def test_a_true_clock_is_not_shifted(learned):
    assert "clock_off" not in learned("true-clock-shifted", "log.csv").kinds


@pytest.mark.parametrize("log", ["nan.csv", "pct-255.csv", "short-row.txt", "unavailable.csv"])
def test_one_bad_row_leaves_the_other_nine(learned, log):
    found = learned("one-bad-row", log)
    assert (found.num_new, "bad_rows" in found.kinds) == (9, True)


READABLE = {
    "device-fields": (9, "chirpstack-*", "ha-*", "influx.csv", "senml.json", "zigbee2mqtt.jsonl"),
    "wrong-quantity": (36, "analog.jsonl", "ha.csv"),
    "odd-times": (2, "compact.csv", "month-names.csv"),
}


@pytest.mark.parametrize("name", READABLE)
def test_logs_are_read_as_devices_write_them(name, tmp_path):
    """All logs of a case hold the same levels."""
    sensors, site = case(name)
    num_rows, *patterns = READABLE[name]
    levels_j = []
    with bc.Campaign(tmp_path / "c.db", site) as campaign:
        campaign.plan(sensors, at="2026-03-01T09:00Z")
        for log in sorted(path for pattern in patterns for path in (CASES / name).glob(pattern)):
            assert campaign.observe(log, replace=True).num_used == num_rows, log.name
            levels_j.append(campaign.status()["sensors"][0]["level_j"])
    assert min(levels_j) > 0.4
    assert levels_j == pytest.approx([levels_j[0]] * len(levels_j), rel=0.02)


@pytest.mark.parametrize(
    ("name", "log", "remedy"),
    [
        ("odd-times", "volts-under-mv.csv", "name the column voltage_v"),
        ("device-fields", "thingspeak.csv", "telemetry"),
    ],
)
def test_a_log_that_cannot_be_read_gets_a_remedy(learned, name, log, remedy):
    with pytest.raises(bc.InputError, match=remedy):
        learned(name, log)


@pytest.mark.parametrize("log", ["poses.csv", "rostopic.csv", "rostopic-edited.csv", "tum.txt"])
def test_a_log_of_poses_gives_the_plans_beams(learned, log):
    assert np.isfinite(learned("robot-poses", "levels.csv", robot_log=CASES / "robot-poses" / log).gain_db).all()
