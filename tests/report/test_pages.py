"""The pages, in headless Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import beamcharge as bc
from beamcharge.live import Halt
from beamcharge.live.status.web import Web
from beamcharge.report import plot_map, plot_timeline, write_plan
from beamcharge.report.run_page import RunPage
from beamcharge.report.simulation_page import write_comparison
from beamcharge.simulation import Conditions, paper_scenario, simulate
from beamcharge.simulation.worlds.rehearsal import rehearse
from testbed.sites import scattered, small_site
from tests.live.sim import TWO, Sim
from tests.support import beamcharge

HOSTILE = "</script><img src=x onerror=alert(1)>$\\x{$"


@pytest.fixture(scope="module")
def browser():
    path = (
        os.environ.get("CHROMIUM")
        or shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not path:
        pytest.skip("no Chromium on PATH or in $CHROMIUM, so the pages are not tested in a browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def visit(browser):
    page, complaints = browser.new_page(viewport={"width": 375, "height": 700}, offline=True), []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: request.is_navigation_request() or complaints.append(request.url))

    def go(folder):
        page.goto((folder / "report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        return page

    yield go
    page.close()
    assert complaints == []


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder, sensors = tmp_path_factory.mktemp("report"), bc.read_sensors([[HOSTILE, 2, 2], ["s10", 6, 1], ["s9", 4, 5]])
    with bc.Campaign(folder / "c.db", small_site()) as campaign:
        campaign.observe(rehearse(campaign.plan(sensors), Conditions(shadowing_db=4), 0)[0])
        plan = campaign.plan(sensors)
        write_plan(plan, folder, status=campaign.status())
    return folder, plan


def test_the_slider_moves_the_charger_draws_its_beam_and_fills_batteries(visit, planned):
    page = visit(planned[0])

    def at(time_s):
        page.evaluate(
            "t => { const s = document.getElementById('time'); s.value = t; s.dispatchEvent(new Event('input')) }",
            time_s,
        )
        fills = page.eval_on_selector_all("#sensors circle", "dots => dots.map(dot => dot.getAttribute('fill'))")
        return page.get_attribute(".charger0", "transform"), page.get_attribute(".charger0 use", "href"), fills

    beam = planned[1].to_dict()["chargers"][0]["stops"][-1]["beams"][0]
    start, later = at(0), at(beam["start_s"] + 0.5)
    assert (start[1], later[1]) == ("#silence", f"#word{beam['code_word']}")
    assert page.locator(f"{later[1]} path").count() == 4
    assert start[0] != later[0]
    assert start[2] != at(600)[2]


def test_play_runs_and_pauses(visit, planned):
    page = visit(planned[0])
    page.click("#play")
    page.wait_for_function("(value => value > 1 && value < 600)(document.getElementById('time').valueAsNumber)")
    page.click("#play")
    paused = page.input_value("#time")
    page.wait_for_timeout(100)
    assert (page.input_value("#time"), page.inner_text("#play")) == (paused, "Play")


def test_the_table_sorts_and_text_stays_text(visit, planned):
    page = visit(planned[0])
    for order in ([HOSTILE, "s9", "s10"], ["s10", "s9", HOSTILE]):
        page.click("#table th:first-child")
        assert page.locator("#table td:first-child").all_text_contents() == order
    page.click("#table th:last-child")
    assert [float(text) for text in page.locator("#table td:last-child").all_text_contents()] == [1, 2, 5]
    assert page.locator("img").count() == 2


def test_the_simulation_page_loads(visit, tmp_path):
    scenario = paper_scenario(num_sensors=3, rounds=3)
    write_comparison(simulate(scenario, ["umcb", "oracle"], [0, 1]), scenario, tmp_path)
    assert visit(tmp_path).locator("td:first-child").all_text_contents() == ["oracle", "umcb"]


def test_a_thousand_sensors_stay_under_3_mb(tmp_path):
    write_plan(
        bc.plan_round(scattered(1000, 60), small_site(3600, round={"effort": 0.05}, channel={"cutoff_m": 3})), tmp_path
    )
    assert (tmp_path / "report.html").stat().st_size < 3e6


def test_pictures_draw_on_the_callers_axes(planned):
    from matplotlib.figure import Figure

    top, bottom = Figure().subplots(2)
    assert plot_map(planned[1], top, time_s=300) is top
    assert top.collections[0].get_offsets().tolist() == [[2, 2], [6, 1], [4, 5]]
    assert len(plot_timeline(planned[1], bottom).collections) == 2


def test_the_map_zooms_and_pans_and_tells_a_sensors_story(visit, planned):
    page = visit(planned[0])
    dot = page.locator("#sensors circle").nth(1)
    dot.hover()
    assert page.inner_text("#story").startswith("s10")
    assert "first visited after" in page.inner_text("#story")
    whole = [float(part) for part in page.get_attribute("#map", "viewBox").split()]
    size = dot.bounding_box()["width"]
    assert page.locator(".stops use").first.bounding_box()["width"] < size < 20
    page.click("#nearer")
    box = page.locator("#map").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 10, box["y"] + 100)
    page.mouse.up()
    left, _, width, _ = map(float, page.get_attribute("#map", "viewBox").split())
    assert width == pytest.approx(whole[2] / 1.6)
    assert left > (whole[2] - width) / 2 + 0.5
    assert dot.bounding_box()["width"] == pytest.approx(size, abs=2)


def test_the_page_of_a_run_loads(visit, tmp_path):
    (tmp_path / "s.csv").write_text("id,x,y\n<img src=x>,1,2\nb,4,1")
    (tmp_path / "site.toml").write_text("[round]\ndeadline_s = 200\neffort = 0.1")
    done = beamcharge(
        "run", "s.csv", "--site", "site.toml", "--campaign", "c.db", "--rounds", 2, "--out", ".", cwd=tmp_path
    )
    assert "round 2 is over" in done.stdout, done.stderr
    page = visit(tmp_path)
    assert page.locator("#rounds td:first-child").all_text_contents() == ["2", "1"]
    assert sorted(page.locator(".level strong").all_text_contents()) == ["<img src=x>", "b"]
    assert page.locator("img").count() == 0


@pytest.mark.parametrize("width", [375, 1200])
def test_the_live_page_shows_the_present_and_keeps_itself_current(browser, tmp_path, width):
    sim = Sim(tmp_path, TWO | {"id": [HOSTILE, "b"]}, round={"period_s": 600})
    statuses = []

    def take():
        statuses.append(sim.status.frozen())

    sim.when(lambda: sim.status.plan.round == 2 and sim.in_a_long_beam(), take)
    sim.when(lambda: statuses, lambda: sim.robot.halts.add(Halt.EMERGENCY_STOP), 5, take)
    sim.run.run(2)
    sim.campaign.close()
    beaming, halted = statuses
    page = browser.new_page(viewport={"width": width, "height": 700})
    with Web("0", RunPage(tmp_path, "lab").text, str) as web:
        web.status = beaming
        page.goto(f"http://127.0.0.1:{web.server_address[1]}/")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator(".beam path").count() > 0
        robot = page.locator(".robot").bounding_box()
        served = page.locator("#sensors circle").nth(int(beaming.chargers[0].pose.x_m < 0)).bounding_box()
        assert abs(robot["x"] - served["x"]) < width / 8
        assert sorted(page.locator(".level strong").all_text_contents()) == [HOSTILE, "b"]
        assert [page.locator(f".level .{part}").count() for part in ("past", "future", "band")] == [2, 2, 4]
        assert "50 %" in page.locator(".level text").all_text_contents()

        web.status = halted
        alarm = page.locator("#alarms .critical")
        assert "emergency stop" in alarm.inner_text()
        assert alarm.bounding_box()["y"] < page.locator(".cards").bounding_box()["y"]
        assert page.locator(".beam path").count() == 0
    page.wait_for_selector("#stale", state="visible")
    page.close()
