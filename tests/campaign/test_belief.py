"""What a campaign carries from round to round, and what it must not."""

import pytest

import beamcharge as bc
from testbed import referee
from testbed.sites import robot_site

SITE = robot_site(120, round={"effort": 0.1})
PANEL = {"gain_dbi": 6, "beamwidth_deg": 90}


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        ({}, {"charger": {"height_m": 1}}, "charger.height_m was 0.5 and is now 1"),
        ({}, {"robot": {"array_yaw_rad": 1.5}}, "robot.array_yaw_rad was 0 and is now 1.5"),
        ({}, {"antenna": PANEL}, r"\[antenna\] has changed"),
        ({"antenna": PANEL}, {"antenna": {"tilt_rad": 0.3}}, r"\[antenna\] has changed"),
    ],
)
def test_readings_are_not_reused_for_an_array_that_is_mounted_or_built_otherwise(tmp_path, before, after, cause):
    site = SITE.replace(**before)
    with bc.Campaign(tmp_path / "c.db", site) as campaign:
        campaign.plan(bc.read_sensors({"x": [2], "y": [0]}))
    with pytest.raises(bc.InputError, match=f"{cause}.*start a new campaign"):
        bc.Campaign(tmp_path / "c.db", site.replace(**after))
    bc.Campaign(tmp_path / "c.db", site.replace(robot={"settle_s": 2})).close()


def test_the_doubt_of_a_believed_level_reaches_the_plan_and_its_chance(tmp_path):
    """No charger comes. The level is the same in both plans, and lasts the period with little to spare."""
    listed = {"id": ["far"], "x": [500], "y": [0], "drain_w": [1e-5]}
    site = SITE.replace(round={"deadline_s": 3600, "period_s": 3600})
    with bc.Campaign(tmp_path / "c.db", site) as campaign:
        campaign.plan(bc.read_sensors(listed), at="2026-03-01T00:00Z")
        campaign.observe([{"sensor": "far", "time": f"2026-03-01T00:{m}0Z", "battery_pct": 10} for m in range(6)])
        (believed,) = campaign.plan(bc.read_sensors(listed), at="2026-03-01T01:00Z").sensors
        (told,) = campaign.plan(bc.read_sensors(listed | {"battery_j": [believed.start_j]})).sensors
    assert believed.start_doubt_j > 0.04
    assert told.start_doubt_j is None
    assert told.gap_chance < 0.01 < believed.gap_chance


@pytest.mark.parametrize(("moved_m", "gain_db"), [(0.01, -10), (0.3, 0)])
def test_a_sensor_that_is_listed_elsewhere_starts_afresh(tmp_path, moved_m, gain_db):
    """The other sensor holds the site's own gain at that of the physics."""
    site = SITE.replace(robot=None, area={"stops": [[x, 1] for x in range(1, 9)]})
    with bc.Campaign(tmp_path / "c.db", site) as campaign:
        plan = campaign.plan(bc.read_sensors({"id": list("abcd"), "x": [2, 4, 6, 8], "y": [0] * 4}))
        campaign.observe(
            [
                {"sensor": name, "x_m": stop["x_m"], "y_m": stop["y_m"], "code_word": beam["code_word"]}
                | {"received_w": abs(wave) ** 2 * (0.1 if name == "a" else 1)}
                for stop, beam, waves in referee.transmissions(plan.to_dict())
                for name, wave in zip("abcd", waves)
            ]
        )
        campaign.plan(bc.read_sensors({"id": list("abcd"), "x": [2 + moved_m, 4, 6, 8], "y": [0] * 4}))
        assert campaign.status()["sensors"][0]["gain_db"] == pytest.approx(gain_db, abs=3)


def test_sizing_for_another_antenna_goes_by_the_physics_and_says_so(tmp_path):
    sensors = bc.read_sensors({"id": ["a"], "x": [2], "y": [0]})
    other = SITE.replace(antenna=PANEL)
    with bc.Campaign(tmp_path / "c.db", SITE) as campaign:
        stop = campaign.plan(sensors).chargers[0].stops[0]
        beam = {"x_m": stop.x_m, "y_m": stop.y_m, "code_word": stop.beams[0].code_word}
        campaign.observe([beam | {"sensor": "a", "received_dbm": 0}])
        assert bc.size_site(sensors, SITE, campaign=campaign)["load"] > 1.5 * bc.size_site(sensors, SITE)["load"]
        sizing = bc.size_site(sensors, other, campaign=campaign)
    assert sizing["load"] == bc.size_site(sensors, other)["load"]
    assert "[antenna] has changed, so only" in " ".join(sizing["notes"])
