"""The pages of `plan`, `place`, `size`, `simulate` and `history`, in a browser."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

import beamcharge as bc
from beamcharge.report import plot_map, plot_timeline, write_plan
from beamcharge.report.floor_map import labels_of
from beamcharge.report.place_page import place_files
from beamcharge.report.simulation_page import verdict, write_comparison
from beamcharge.report.size_page import size_findings, write_sizing
from beamcharge.simulation import Conditions, paper_scenario, simulate
from beamcharge.simulation.worlds.rehearsal import rehearse
from testbed.sites import scattered, small_site
from tests.report.sites import HOSTILE, cards, crowded, tap
from tests.support import beamcharge


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder, sensors = tmp_path_factory.mktemp("report"), bc.read_sensors([[HOSTILE, 2, 2], ["s10", 6, 1], ["s9", 4, 5]])
    with bc.Campaign(folder / "c.db", small_site()) as campaign:
        campaign.observe(rehearse(campaign.plan(sensors), Conditions(shadowing_db=4), 0)[0])
        plan = campaign.plan(sensors)
        write_plan(plan, folder, status=campaign.status())
    return folder / "report.html", plan


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crowd")
    plan = bc.plan_round(*crowded())
    write_plan(plan, folder)
    return folder / "report.html", plan


def test_the_slider_moves_the_charger_draws_its_beam_and_fills_batteries(visit, planned):
    page = visit(planned[0])

    def at(time_s):
        page.evaluate("t => { time.value = t; time.dispatchEvent(new Event('input')) }", time_s)
        fills = page.eval_on_selector_all("#sensors circle", "dots => dots.map(dot => dot.getAttribute('fill'))")
        return page.get_attribute(".robot", "transform"), page.locator(".beam").count(), fills

    start, later = at(0), at(planned[1].chargers[0].stops[-1].beams[0].start_s + 0.5)
    assert (start[1], later[1]) == (0, 4)
    assert start[0] != later[0]
    assert start[2] != at(600)[2]
    page.click("#play")
    page.wait_for_function("time.valueAsNumber > 1 && time.valueAsNumber < 600")
    page.click("#play")
    paused = page.input_value("#time")
    page.wait_for_timeout(100)
    assert (page.input_value("#time"), page.inner_text("#play")) == (paused, "Play")


def test_the_table_sorts_and_text_stays_text(visit, planned):
    page = visit(planned[0])
    for order in ([HOSTILE, "s9", "s10"], ["s10", "s9", HOSTILE]):
        page.click("#table th:first-child")
        assert page.locator("#table td:first-child").all_text_contents() == order
    page.click("#table th:nth-last-child(2)")
    assert [float(text) for text in page.locator("#table td:nth-last-child(2)").all_text_contents()] == [1, 2, 5]
    page.locator("#table a").nth(1).click()
    assert (page.inner_text("#details h3"), page.locator("img").count()) == (HOSTILE, 2)


def test_the_map_zooms_and_pans_and_its_marks_keep_their_size(visit, planned):
    page = visit(planned[0])
    dot = page.locator("#sensors circle").nth(1)
    dot.hover()
    assert page.inner_text("#tip").startswith("s10")
    whole = [float(part) for part in page.get_attribute("#map", "viewBox").split()]
    size = dot.bounding_box()["width"]
    assert page.locator(".stop").first.bounding_box()["width"] < size < 20
    page.click("#nearer")
    page.locator("#map").evaluate("map => map.scrollIntoView()")
    box = page.locator("#map").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 10, box["y"] + 100)
    page.mouse.up()
    left, _, width, _ = map(float, page.get_attribute("#map", "viewBox").split())
    assert width == pytest.approx(whole[2] / 1.6)
    assert left - whole[0] - (whole[2] - width) / 2 == pytest.approx(90 * page.evaluate("floorMap.metresAPixel"))
    assert dot.bounding_box()["width"] == pytest.approx(size, abs=2)


def test_among_250_each_sensor_is_told_apart_and_opened_by_touch_search_or_keyboard(visit, crowd):
    page = visit(crowd[0])
    ids = [sensor.id for sensor in crowd[1].sensors]
    labels = page.locator("#labels text").all_text_contents()
    assert len(set(labels)) == len(labels) > 5 and all(re.fullmatch("…..-..", label) for label in labels)
    page.fill("#search", ids[1][-5:].upper())
    page.press("#search", "Enter")
    assert page.inner_text("#details h3") == ids[1] and ids[0] in page.inner_text("#details p")
    opened = set()
    for _ in range(4):
        tap(page, page.locator("#sensors circle").first)
        opened.add(page.inner_text("#details h3"))
    assert opened >= set(ids[:2])
    page.press("#map", "Escape")
    for _ in range(3):
        page.press("#map", "ArrowRight")
    assert page.inner_text("#details h3") == ids[2] and "Outlook" in page.inner_text("#details")


def test_no_sensor_both_runs_out_and_lasts_and_no_figure_has_an_exponent(visit, crowd):
    page = visit(crowd[0])
    rows = page.locator("#table tbody tr").all_inner_texts()
    failing = [row for row in rows if "runs out" in row]
    assert len(failing) > 10 and not [row for row in failing if "lasts" in row or "chance" in row]
    assert (
        f"{len(failing) + sum('is down' in row for row in rows if row not in failing and 'lasts' not in row)} of 250"
        in cards(page)["Next visit"][0]
    )
    assert not re.search(r"\de[+-]\d\d\s", page.inner_text("#table"))


@pytest.mark.parametrize(
    ("ids", "labels"),
    [
        (["a", "greenhouse/bench-north/7/soil", "greenhouse/bench-north/12/soil"], ["a", "…7…", "…12…"]),
        (["0x00158d0001a2b3c4", "0x00158d0001a2b3d9"], ["…b3c4", "…b3d9"]),
        (["only-one-long-name-in-this-list"], ["only-…n-this-list"]),
    ],
)
def test_labels_keep_what_tells_names_apart(ids, labels):
    assert labels_of(ids) == labels


@pytest.fixture(scope="module")
def placed(tmp_path_factory):
    site = bc.Site(
        charger={"mounts": [[0.1, 5, 0]], "num_antennas": 1, "num_code_words": 1, "height_m": 2.2},
        antenna={"gain_dbi": 8, "beamwidth_deg": 60, "tilt_rad": 0.6},
        area={
            "outline": [[0, 0], [9, 0], [9, 6], [0, 6]],
            "zones": [{"outline": [[0, 4], [2, 4], [2, 6], [0, 6]], "limit_w_m2": 0.1}],
        },
    )
    sensors = bc.read_sensors({"id": ["a", "b", "c"], "x": [2, 7, 8], "y": [1, 4.5, 1], "drain_uw": [60] * 3})
    placing = bc.place_transmitters(sensors, site, where="walls")
    path = tmp_path_factory.mktemp("placed") / "place.html"
    path.write_text(place_files(placing, site)["place.html"], "utf-8")
    return path, sensors, site, placing


def test_an_installer_who_follows_the_sheet_alone_keeps_everyone_up(visit, placed):
    path, sensors, site, placing = placed
    page = visit(path)
    mounts = []
    for row in page.locator("#mounts tbody tr").all():
        _, _, _, walls, height, faces, tilt, _ = row.locator("td").all_inner_texts()
        walls_m = {side: float(metres) for metres, side in re.findall(r"([\d.]+)\sm from\sthe\s(\w+)", walls)}
        x_m, y_m = walls_m.get("left", 9 - walls_m.get("right", 0)), walls_m.get("bottom", 6 - walls_m.get("top", 0))
        mounts.append([x_m, y_m, math.radians(float(faces))])
    installed = site.replace(
        charger={"mounts": mounts, "height_m": float(height)}, antenna={"tilt_rad": math.radians(float(tilt))}
    )
    assert (float(height), tilt) == (2.2, "34")
    assert len(bc.place_transmitters(sensors, installed, margin_db=2.5, where="walls")["mounts"]) == len(mounts)
    assert set(page.locator("#labels text").all_text_contents()) == {
        *"abc",
        *(f"mount {k}" for k in range(len(mounts))),
    }
    assert re.search(f"8 dBi.*60° wide.*{placing['keep_away_m']} m", page.inner_text("#transmitter"), re.DOTALL)
    warning = page.locator(".alarm-line.critical")
    assert "stays off" in warning.inner_text()
    assert warning.bounding_box()["y"] < page.locator(".cards").bounding_box()["y"]


@pytest.fixture(scope="module")
def sized(tmp_path_factory):
    sensors = bc.read_sensors(
        {
            "id": ["a", "b", "high"],
            "x": [1, 3, 2],
            "y": [0, 1, 2],
            "z": [0.5, 0.5, 60],
            "drain_uw": [1700, 1700, 20],
            "capacity_j": [9] * 3,
        }
    )
    site = bc.Site(
        charger={"num_antennas": 1, "num_code_words": 1},
        round={"deadline_s": 200, "period_s": 400, "effort": 0.1},
        area={"grid_m": 1.0},
    )
    sizing = bc.size_site(sensors, site)
    folder = tmp_path_factory.mktemp("sized")
    write_sizing(sizing, folder)
    return folder / "size.html", sizing, bc.place_transmitters(sensors, site)


def test_the_size_page_agrees_with_itself_and_with_place(visit, sized):
    path, sizing, placing = sized
    shown = cards(visit(path))
    assert "the rest up" in shown["Chargers"][0] and "up to" in shown["Period"][0]
    assert sizing["load_for_the_rest"] > 1 and "alarm" in shown["Load"][1]
    assert f"{len(placing['mounts'])} transmitter" in shown["Or fixed"][0]
    assert sizing["fixed"]["energy_wh_a_day"] == placing["energy_wh_a_day"]
    mounted = sizing | {"fixed": sizing["fixed"] | {"mounted": 1}}
    assert [line.title for line in size_findings(mounted)] == ["Transmitters", "Their energy", "Or robots"]
    assert sizing["cannot_be_kept"][0]["id"] in size_findings(mounted)[-1].detail
    assert (
        "keep everyone"
        in size_findings(mounted | {"cannot_be_kept": [], "least_chargers_for_the_rest": 2})[-1].headline
    )


@pytest.fixture(scope="module")
def compared():
    scenario = paper_scenario(num_sensors=3, rounds=3)
    return simulate(scenario, ["umcb", "cc-mab", "physics"], [0, 1, 2]), scenario


def test_a_comparison_names_no_winner_among_ties_or_from_one_seed(visit, compared, tmp_path):
    comparison, scenario = compared

    def with_shares(*shares):
        utility = np.array(shares)[:, :, None] * np.ones(3)
        seeds = tuple(range(utility.shape[1]))
        return replace(
            comparison,
            utility=utility,
            upper_bound=np.ones_like(utility),
            downtime_s=0 * utility,
            num_empty=0 * utility,
            seeds=seeds,
        )

    write_comparison(with_shares([0.5, 0.5, 0.5], [0.9, 0.8, 0.7], [0.89, 0.82, 0.68]), scenario, [], tmp_path)
    assert "a tie of cc-mab, physics" in cards(visit(tmp_path / "report.html"))["Best at the end"][0]
    assert verdict(with_shares([0.5], [0.9], [0.6]), scenario).headline == "one seed cannot tell"
    assert verdict(with_shares([0.5, 0.4, 0.3], [0.9, 0.8, 0.7], [0.8, 0.71, 0.6]), scenario).headline == "cc-mab"
    beside_an_oracle = replace(with_shares([0.5] * 3, [0.9] * 3, [0.8] * 3), learners=("umcb", "oracle", "physics"))
    assert verdict(beside_an_oracle, scenario).headline == "physics"


@pytest.fixture(scope="module")
def looked_back(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    (folder / "s.csv").write_text("id,x,y,capacity_j\n<img src=x>,1,2,0.015\n=b,4,1,2")
    (folder / "site.toml").write_text(
        '[round]\ndeadline_s = 200\nperiod_s = 1800\neffort = 0.1\n[hours]\ntime_zone = "Asia/Tokyo"'
    )
    ran = beamcharge("run", "s.csv", "--site", "site.toml", "--campaign", "c.db", "--rounds", 3, cwd=folder)
    assert re.search("Truly down .*<img src=x> for", ran.stdout, re.DOTALL), ran.stderr
    said = beamcharge("history", "--campaign", "c.db", cwd=folder)
    assert said.stdout.startswith("Up "), said.stderr
    return folder / "out"


def test_the_history_page_says_who_was_down_and_why_and_prints_whole(visit, looked_back):
    page = visit(looked_back / "history.html")
    assert "<img src=x>" in cards(page)["Down"][0] and "Asia/Tokyo" in page.inner_text("body")
    assert page.locator("#table .down").count() == 1 and page.locator("#outages tbody tr").count() >= 2
    assert "small store" in page.inner_text(".budget") and "is down" in page.inner_text("#alarms")
    assert page.locator("img").count() == 0 and ",'=b," in (looked_back / "levels.csv").read_text()
    page.emulate_media(media="print")
    assert page.evaluate(
        "[...document.querySelectorAll('.scroll')].every(box => getComputedStyle(box).overflow == 'visible')"
    )
    page.emulate_media(media="screen")


def test_the_page_of_a_run_that_has_ended_says_so(visit, looked_back):
    page = visit(looked_back / "report.html")
    assert "The run has ended" in page.inner_text("#alarms") and "does not answer" not in page.inner_text("body")
    assert page.locator("#rounds td:first-child").all_text_contents() == ["3", "2", "1"]
    page.locator("#table a").first.click()
    assert "small store" in page.inner_text("#details") and page.locator("img").count() == 0


def test_a_thousand_sensors_stay_under_3_mb(tmp_path):
    site = small_site(3600, round={"effort": 0.05}, channel={"cutoff_m": 3})
    write_plan(bc.plan_round(scattered(1000, 60), site), tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 3e6


def test_pictures_draw_on_the_callers_axes(planned):
    from matplotlib.figure import Figure

    top, bottom = Figure().subplots(2)
    assert plot_map(planned[1], top, time_s=300) is top
    assert top.collections[0].get_offsets().tolist() == [[2, 2], [6, 1], [4, 5]]
    assert len(plot_timeline(planned[1], bottom).collections) == 2
