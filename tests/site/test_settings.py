import math
import re

import numpy as np
import pytest
import shapely
from PIL import Image

import beamcharge as bc
from testbed.checks import assert_drivable, driven_points
from testbed.paths import CASES, ROOT
from testbed.sites import scattered
from tests.support import shared


def site_from(folder, text, encoding="utf-8", **files):
    for name, content in files.items():
        (folder / name.replace("_", ".")).write_text(content)
    (folder / "site.toml").write_text(text, encoding)
    return bc.read_site(folder / "site.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_site_reads_in_any_encoding(tmp_path, encoding):
    site = site_from(
        tmp_path,
        "# Süd\r\n[channel]\r\nrician_k_db = inf\r\n[area]\nstops = 's.csv'",
        encoding,
        s_csv="X (cm);Y (cm)\n150;25,5",
    )
    assert (site.channel.rician_k_db, site.area.stops) == (math.inf, ((1.5, 0.255),))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[charger]\nsped_m_s = 1", "unknown key 'charger.sped_m_s'; did you mean 'charger.speed_m_s'?"),
        ("[charger]\ndeadline_s = 1", "did you mean 'round.deadline_s'?"),
        ("[chargers]", "did you mean 'charger'?"),
        ("[round]\ndeadline_s = -5", "round.deadline_s = -5: input should be greater than 0"),
        ("[round]\ndeadline_s = nan", "finite"),
        ("[round]\ndeadline_s = true", "expected a number"),
        ("[charger]\ncount = 3\ndocks = [[0, 0]]", "1 docks for count = 3"),
        ("[area]\nstops = 'absent.csv'", "absent.csv: cannot be read"),
        ("[round\n", "line 1"),
    ],
)
def test_a_wrong_site_is_explained(tmp_path, text, message):
    with pytest.raises(bc.InputError, match=r"site\.toml.*" + re.escape(message)):
        site_from(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "points", "remark"),
    [
        ("P2110B_915_datasheet_t0", 26, "not extrapolated"),
        ("P2110B_915_measured_t1250", 61, "912.5 MHz"),
        ("SMS7630005LF_915_measured_t1000", 71, "912.5 MHz"),
    ],
)
def test_each_real_harvester_reads_and_plans(tmp_path, name, points, remark):
    site = site_from(
        tmp_path, f"[round]\ndeadline_s = 100\n[sensors]\nharvester = '{shared(f'data/harvesters/{name}.csv')}'"
    )
    assert len(site.sensors.harvester.level_dbm) == points
    plan = bc.plan_round(scattered(3, 4), site).to_dict()
    assert 0 < plan["utility"] <= plan["upper_bound"]
    assert remark in " ".join(plan["notes"])


def test_a_curve_is_in_percent_at_the_nearest_frequency(tmp_path):
    curve = "frequency_mhz,level_dbm,efficiency\n868,0,9\n868,5,9\n920,0,50\n920,-10,-0.1"
    harvester = site_from(tmp_path, "[sensors]\nharvester = 'c.csv'", c_csv=curve).sensors.harvester
    assert (harvester.level_dbm, harvester.efficiency) == ((-10, 0), (0, 0.5))
    with pytest.raises(bc.InputError, match="says nothing of the charger's 2400 MHz"):
        site_from(tmp_path, "[charger]\nfrequency_mhz = 2400\n[sensors]\nharvester = 'c.csv'")
    with pytest.raises(bc.InputError, match="percent or a fraction"):
        site_from(tmp_path, "[sensors]\nharvester = 'c.csv'", c_csv="level_dbm,efficiency\n0,0.4\n5,0.5")


@pytest.mark.parametrize(
    "table", ["code_word,element,re,im\n0,0,2,0\n0,1,0,2", "beam,antenna,phase_deg\n1,1,0\n1,2,90"]
)
def test_a_users_codebook_reaches_the_plan_with_unit_norm(tmp_path, table):
    site = site_from(tmp_path, "[round]\ndeadline_s = 60\n[charger]\ncodebook = 'w.csv'", w_csv=table)
    codebook = bc.plan_round(scattered(2, 3), site).to_dict()["chargers"][0]["codebook"]
    assert np.array(codebook) == pytest.approx(np.array([[[1, 0], [0, 1]]]) / 2**0.5)


def test_a_codebook_with_a_hole_is_refused(tmp_path):
    with pytest.raises(bc.InputError, match="code word 1 has no weight for element 1"):
        site_from(tmp_path, "[charger]\ncodebook = 'w.csv'", w_csv="code_word,element,re,im\n0,0,1,0\n0,1,1,0\n1,0,1,0")


@pytest.mark.parametrize(("negate", "yaw"), [(0, 0), (1, 0), (0, math.pi / 2)])
def test_a_ros_map_is_driven_round_its_walls_and_its_unknown_cells(tmp_path, negate, yaw):
    pixels = np.full((60, 100), 254, np.uint8)
    pixels[20:, 48:52], pixels[12:20, 48:52] = 0, 205  # a wall from the bottom up to 4 m, then unknown to 4.8 m
    Image.fromarray(255 - pixels if negate else pixels).save(tmp_path / "map.pgm")

    def placed(shape):
        return shapely.affinity.translate(shapely.affinity.rotate(shape, yaw, (0, 0), use_radians=True), -1, -2)

    dock, sensor = (list(placed(shapely.Point(x, 1)).coords[0]) for x in (1, 9))
    described = (
        f"image: map.pgm\nresolution: 0.1\norigin: [-1, -2, {yaw}]\nnegate: "
        f"{negate}\noccupied_thresh: 0.65\nfree_thresh: 0.196"
    )
    site = site_from(
        tmp_path, f"[charger]\ndock = {dock}\n[round]\ndeadline_s = 400\n[area]\nmap = 'map.yaml'", map_yaml=described
    )
    plan = bc.plan_round(bc.read_sensors([sensor]), site).to_dict()
    assert_drivable(plan)
    route = shapely.LineString(driven_points(plan["chargers"][0]))
    assert route.distance(placed(shapely.box(4.8, 0, 5.2, 4.8))) == pytest.approx(0.3, abs=0.01)
    assert placed(shapely.box(0, 0, 10, 6)).contains(route)


def test_python_takes_a_path_wherever_the_site_file_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    floor = ROOT / "tests/data/map-v1/floor.yaml"
    tables = {
        "charger": {"codebook": "w.csv"},
        "antenna": {"pattern": CASES / "msi-cuts/panel.msi"},
        "area": {"stops": tmp_path / "s.csv", "map": floor, "keep_out": floor},
        "sensors": {"harvester": "c.csv"},
    }
    from_file = site_from(
        tmp_path,
        "".join(f"[{name}]\n" + "".join(f"{k} = '{v}'\n" for k, v in keys.items()) for name, keys in tables.items()),
        w_csv="code_word,element,re,im\n0,0,1,0\n0,1,0,1",
        s_csv="x,y\n1,2",
        c_csv="level_dbm,efficiency\n0,40\n5,50",
    )
    assert from_file.charger.num_antennas == 2
    assert bc.Site(**tables) == bc.Site().replace(**tables) == from_file
    with pytest.raises(bc.InputError, match=r"book\.csv"):
        bc.Site(charger={"codebook": "book.csv"})
