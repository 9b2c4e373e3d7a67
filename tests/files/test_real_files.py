"""Faults that real maps, surveys and curves showed."""

import os
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import shapely
from PIL import Image

import beamcharge as bc
from beamcharge.files.atomic import write_files
from beamcharge.learning import Scene
from testbed.checks import assert_drivable, driven_points
from testbed.sites import scattered, small_site
from tests.site.test_settings import site_from
from tests.support import shared

FREE, WALL, GREY = 254, 0, 205


def mapped(folder, pixels, site="", described="", cell_m=0.1, yaw="0"):
    Image.fromarray(np.uint8(pixels)[::-1]).save(folder / "map.pgm")
    text = f"image: map.pgm\nresolution: {cell_m}\norigin: [0, 0, {yaw}]\n{described}"
    return site_from(
        folder, f"[round]\ndeadline_s = 400\neffort = 0.2\n[area]\nmap = 'map.yaml'\n{site}", map_yaml=text
    )


def harvests_j(sensors, site):
    return [sensor.harvest_j for sensor in bc.plan_round(bc.read_sensors(sensors), site).sensors]


@pytest.mark.parametrize("cell_m", [0.01, 0.05])
def test_a_door_with_5_cm_to_spare_stays_open_however_ragged_the_walls(tmp_path, cell_m):
    per_m = round(1 / cell_m)
    pixels = np.full((3 * per_m, 14 * per_m), FREE)
    pixels[:2, ::2] = pixels[-2:, ::3] = pixels[:, 4 * per_m : 5 * per_m] = WALL
    pixels[per_m : round(1.65 * per_m), 4 * per_m : 5 * per_m] = FREE
    assert harvests_j([[12, 1.5]], mapped(tmp_path, pixels, "[charger]\ndock = [1, 1]", cell_m=cell_m))[0] > 0.3


def test_a_sensor_in_a_walls_first_cell_is_on_its_face(tmp_path):
    pixels = np.full((40, 40), FREE)
    pixels[:5] = WALL
    site = mapped(tmp_path, pixels, "[channel]\nwall_loss_db = 10")
    face, first_cell, deep = (harvests_j([[2, y]], site)[0] for y in (0.5, 0.45, 0.1))
    assert first_cell > 0.6 * face > 5 * deep


def test_the_default_dock_avoids_a_sealed_pocket(tmp_path):
    pixels = np.full((80, 200), FREE)
    pixels[25:55, 85:115] = WALL
    pixels[28:52, 88:112] = FREE
    assert min(harvests_j([[1, 1], [19, 7]], mapped(tmp_path, pixels))) > 0.1


def test_the_savers_grey_stays_unknown_unless_allowed(tmp_path):
    pixels = np.full((30, 140), FREE)
    pixels[:, 40:60] = GREY
    shut, allowed = (
        mapped(tmp_path, pixels, f"{more}\n[charger]\ndock = [1, 1]", "free_thresh: 0.25")
        for more in ("", "drive_unknown = true")
    )
    assert "area.drive_unknown" in shut.notes[0]
    assert harvests_j([[12, 1]], allowed)[0] > 20 * harvests_j([[12, 1]], shut)[0]


@pytest.mark.parametrize(
    ("yaw", "note"), [("-nan", "taken as zero"), (".nan", "taken as zero"), ("0.5", "Nav2 ignores")]
)
def test_an_odd_yaw_is_noted(tmp_path, yaw, note):
    assert note in mapped(tmp_path, np.full((20, 20), FREE), described="mode: Trinary\nnegate: false", yaw=yaw).notes[0]


def test_a_keep_out_mask_is_driven_round_and_weakens_no_beam(tmp_path):
    mask = np.full((60, 100), 255, np.uint8)
    mask[20:, 40:60] = 0
    Image.fromarray(mask).save(tmp_path / "mask.png")
    (tmp_path / "mask.yaml").write_text("image: mask.png\nresolution: 0.1\norigin: [0, 0, 0]\nmode: scale")
    site = mapped(
        tmp_path,
        np.full((60, 100), FREE),
        "keep_out = 'mask.yaml'\n[charger]\ndock = [1, 1]\n[channel]\nwall_loss_db = 30",
    )
    plan = bc.plan_round(bc.read_sensors([[9, 1], [4.3, 2]]), site)
    assert shapely.LineString(driven_points(plan.to_dict()["chargers"][0])).distance(shapely.box(4, 0, 6, 4)) > 0.29
    assert min(sensor.harvest_j for sensor in plan.sensors) > 0.02  # through a wall it would be a thousandth


@pytest.mark.parametrize(
    ("sensor", "tables", "cause"),
    [
        ({"z": 30}, {}, "too high"),
        ({"x": 40}, {"area": {"outline": [[-1, -1], [5, -1], [5, 5], [-1, 5]]}}, "no path"),
        ({"x": 900}, {}, "too far"),
        (
            {},
            {
                "area": {"obstacles": [[[2.7, 0.7], [3.3, 0.7], [3.3, 1.3], [2.7, 1.3]]]},
                "channel": {"wall_loss_db": 40},
            },
            "behind walls",
        ),
        ({}, {"sensors": {"harvester": {"level_dbm": [20, 30], "efficiency": [0.5, 0.5]}}}, "harvester's threshold"),
        (
            {},
            {"area": {"zones": [{"outline": [[2, 0], [4, 0], [4, 2], [2, 2]], "limit_w_m2": 1e-4}]}},
            "barred by a zone",
        ),
    ],
)
def test_a_sensor_that_is_out_of_reach_is_told_why(sensor, tables, cause):
    plan = bc.plan_round(bc.read_sensors([{"x": 3, "y": 1} | sensor]), small_site(200, **tables))
    assert cause in plan.sensors[0].out_of_reach_because


def read(folder, text, name="s.csv"):
    (folder / name).write_text(text)
    return bc.read_sensors(folder / name)


def test_a_survey_keeps_its_ids_and_names_a_height_above_the_sea(tmp_path):
    sensors = read(tmp_path, "Point ID,East,North,Height\nP7,400001,5100002,96.2\nP8,400006,5100003,96.4")
    assert sensors.ids == ("P7", "P8")
    assert "'Height'" in sensors.notes[0]


def test_a_node_list_reads(tmp_path):
    text = "NAME : t\nDIMENSION : 2\nNODE_COORD_SECTION\n 1 1.5e1 2.125\n 2 3 4\nDEMAND_SECTION\n1 0\nEOF"
    assert read(tmp_path, text, "t.vrp").xy_m.tolist() == [[15, 2.125], [3, 4]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id;x_mm;y_mm\na;2.400;700", "could mean 2400 or 2.400"),
        ("id,x,y\n#N/A,1,2", "a formula that failed"),
        ("level_dbm,efficiency\n0,40", "looks like a harvester's curve, where a list of sensors is wanted"),
        ("time,sensor,voltage_v\n0,a,3", "looks like a log"),
        ("[charger]\ncount = 2", "looks like a site file"),
    ],
)
def test_a_doubtful_or_wrong_file_is_asked_about(tmp_path, text, cause):
    with pytest.raises(bc.InputError, match=cause):
        read(tmp_path, text)


def test_hidden_rows_are_noted_and_an_uncomputed_formula_is_no_id(tmp_path):
    book = openpyxl.Workbook()
    for row in (("id", "x", "y"), ("a", 1, 2), ("A", 3, 4)):
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.save(tmp_path / "s.xlsx")
    notes = " ".join(bc.read_sensors(tmp_path / "s.xlsx").notes)
    assert "hidden rows were read too: row 3" in notes
    assert "differ only in case" in notes
    book.active["A2"] = "=B1&1"
    book.save(tmp_path / "s.xlsx")
    with pytest.raises(bc.InputError, match=r"row 2.*never computed"):
        bc.read_sensors(tmp_path / "s.xlsx")


def test_a_curve_ignores_other_frequencies_and_asks_about_several_harvesters(tmp_path):
    text = "[sensors]\nharvester = 'c.csv'"
    glitch = "frequency_mhz,level_dbm,efficiency\n2400,0,oops\n915,-10,20\n915,0,50"
    assert site_from(tmp_path, text, c_csv=glitch).sensors.harvester.efficiency == (0.2, 0.5)
    with pytest.raises(bc.InputError, match="'chip' has several: A, B"):
        site_from(tmp_path, text, c_csv="chip,level_dbm,efficiency\nA,0,40\nA,5,50\nB,0,42\nB,5,52")


MSI = "NAME x\nGAIN 5.85 dBd\nHORIZONTAL 4\n0 0\n90 20\n180 30\n270 10\nVERTICAL 4\n0 0\n90 9\n180 30\n270 9"


@pytest.mark.parametrize("pattern", [MSI, "angle,gain_dbi\n0,8\n90,-2\n180,-22\n270,-12"])
def test_a_pattern_file_has_its_gain_and_its_left_and_right(tmp_path, pattern):
    site = site_from(tmp_path, "[robot]\n[charger]\nnum_antennas = 1\n[antenna]\npattern = 'p.txt'", p_txt=pattern)
    scene = Scene(bc.read_sensors([[3, 0], [0, 3], [0, -3]]), site)
    ahead, left, right = 10 * np.log10(scene.predict_w(np.zeros((1, 3)), np.zeros(1, int))[0])
    assert (site.antenna.pattern.gain_dbi, ahead - left, ahead - right) == pytest.approx((8, 10, 20), abs=0.01)


def test_the_real_pattern_and_maps_plan(tmp_path):
    pattern = shared("data/patterns/SV460-SF2SNM_0920_00T.msi")
    for name, sensors in {"depot": [[5, 5], [20, 10]], "lab_map": [[0, 0], [1, 1]]}.items():
        text = f"[robot]\n[antenna]\npattern = '{pattern}'\n[area]\nmap = '{shared(f'data/maps/{name}.yaml')}'"
        assert (
            bc.plan_round(bc.read_sensors(sensors), site_from(tmp_path, text).replace(round={"effort": 0.1})).utility
            > 1
        )


def test_a_file_that_is_open_elsewhere_leaves_all_as_they_were(tmp_path, monkeypatch):
    for name in "ac":
        (tmp_path / name).write_text("old")
    replace = Path.replace

    def locked(source, target):
        if target.name == "c":
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(bc.InputError, match=r"open in another program.*No file was changed"):
        write_files({tmp_path / name: "new" for name in "abc"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "c": "old"}


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX links and permissions")
def test_links_and_permissions_are_kept(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    write_files({tmp_path / "link": "new"})
    assert (tmp_path / "link").is_symlink()
    assert ((tmp_path / "real").read_text(), (tmp_path / "real").stat().st_mode & 0o777) == ("new", 0o600)


def test_among_many_obstacles_the_estimated_detours_still_give_an_exact_and_good_plan():
    corners = np.mgrid[1:20:2, 1:20:2].reshape(2, -1).T[:, None] + 0.4 * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    sensors, site = scattered(14, 20), small_site(1200, round={"effort": 0.3})
    plan = bc.plan_round(sensors, site.replace(area={"obstacles": corners.tolist()}))
    assert_drivable(plan.to_dict())
    route = shapely.LineString(driven_points(plan.to_dict()["chargers"][0]))
    assert route.distance(shapely.multipolygons(shapely.polygons(corners))) > 0.299
    assert plan.utility > 0.9 * bc.plan_round(sensors, site).utility
