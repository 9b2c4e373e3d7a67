"""An ordinary file gives the same result as a clean one."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import beamcharge as bc
from testbed.sites import small_site
from tests.support import shared

CLEAN = "id,x,y,battery_pct\n007,1.5,-2,85\nSüd-1,3,4.25,10\n"
RECORDS = [{"id": "007", "x": 1.5, "y": -2, "battery_pct": 85}, {"id": "Süd-1", "x": 3, "y": 4.25, "battery_pct": 10}]


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes, on a sheet of their own"])
    sheet = book.create_sheet("Sensors")
    for row in (
        ["Hall 3"],
        [],
        ["Sensor ID", "X (m)", "Y (m)", "Battery"],
        [7, 1.5, -2, 0.85],
        [],
        ["Süd-1", "3", "4,25", 0.1],
    ):
        sheet.append(row)
    sheet["A4"].number_format, sheet["D4"].number_format, sheet["D6"].number_format = "000", "0%", "0%"
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and units": "id x (m) y (m) battery (%)\n007 1.5 -2 85\nSüd-1 3 4.25 10",
    "wide spaces": "Sensor ID   X (m)  Y (m)  Battery (%)\n007         1.5    -2     85\nSüd-1       3      4.25   10",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'id,x,y,battery_pct\n007,"1,5",-2,85\nSüd-1,3,"4,25",10',
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "titles": "Sensor list, hall 3\nExported 2026-03-01,,,\n\n" + CLEAN,
    "comments": '# a 5" list\n' + CLEAN.replace("\nS", "\n# old,9,9,9\n// note\nS"),
    "commented header": "# " + CLEAN.replace(",", " "),
    "totals": CLEAN + "Total,4.5,2.25,95\n",
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "extra columns": 'room,id,x,y,battery_pct,note\nA,007,1.5,-2,85,"two\nlines"\nB,Süd-1,3,4.25,10,',
    "quoted and padded": '"id", "x", "y", "battery_pct"\n"007", "1.5", "-2", "85"\n Süd-1 , 3 , 4.25 , 10',
    "unicode minus": CLEAN.replace("-2", "\u22122"),
    "percent signs": "id,x,y,battery\n007,1.5,-2,85%\nSüd-1,3,4.25,10 %",
    "synonyms": "MAC,x_cm, Y [mm] ,Battery (%)\n007,150,-2e3,85\nSüd-1,300,4250,10",
    "xlsx": workbook(),
    "json": json.dumps(RECORDS),
    "json strings": json.dumps({"sensors": [{key: str(value) for key, value in record.items()} for record in RECORDS]}),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
}


def assert_clean(sensors):
    assert sensors.ids == ("007", "Süd-1")
    assert sensors.xy_m.tolist() == [[1.5, -2], [3, 4.25]]
    assert sensors.battery_pct.tolist() == [85, 10]


def read(tmp_path, content, **options):
    path = tmp_path / "sensors.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return bc.read_sensors(path, **options)


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_as_the_clean_file(tmp_path, form):
    assert_clean(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    "source",
    [
        RECORDS,
        pd.DataFrame(RECORDS),
        pd.DataFrame(RECORDS).set_index("id"),
        pd.DataFrame(RECORDS).to_dict("list"),
        pd.DataFrame(RECORDS).to_records(index=False),
    ],
)
def test_python_objects_read_alike(source):
    assert_clean(bc.read_sensors(source))


def test_a_bare_array_is_positions_and_sensors_may_be_stacked():
    sensors = bc.read_sensors(np.array([[1.0, 2], [1, 2]]))
    assert sensors.ids == ("1", "2")
    assert bc.plan_round(sensors, small_site(60)).utility > 0


@pytest.mark.parametrize(
    "content",
    ["007 1.5 -2\nb 3 4.25\n", "007;1,5;-2\nb;3;4,25", "007 1,5 -2\nb 3 4,25", "Hall three\n007,1.5,-2\nb,3,4.25"],
)
def test_a_headerless_file_is_id_x_y(tmp_path, content):
    sensors = read(tmp_path, content)
    assert (sensors.ids, sensors.xy_m.tolist()) == (("007", "b"), [[1.5, -2], [3, 4.25]])


def test_units_are_converted_and_ignored_columns_mentioned(tmp_path):
    sensors = read(
        tmp_path, "name;x;y;Height (cm);drain_uW;Capacity (mWh);battery_mJ;colour\na;1.234,5;2,125;80;20;1;500;red"
    )
    assert [*sensors.xy_m[0], *sensors.z_m, *sensors.drain_w, *sensors.capacity_j, *sensors.battery_j] == [
        1234.5,
        2.125,
        0.8,
        2e-5,
        3.6,
        0.5,
    ]
    assert "ignored the column 'colour'" in sensors.notes[0]


def test_another_code_page_is_asked_for_and_then_read(tmp_path):
    content = ("id,x,y\n" + "Датчик,1,2").encode("cp1251")
    with pytest.raises(bc.InputError, match=r"line 2.*--encoding"):
        read(tmp_path, content)
    assert read(tmp_path, content, encoding="cp1251").ids == ("Датчик",)


def test_degrees_are_projected_and_come_back(tmp_path):
    points = [[7.85, 48.0], [7.85, 48.0001]]
    features = [
        {"type": "Feature", "id": k, "geometry": {"type": "Point", "coordinates": point}}
        for k, point in enumerate(points)
    ]
    for content in (
        json.dumps({"type": "FeatureCollection", "features": features}),
        "id,lat,lon\n0,48,7.85\n1,48.0001,7.85",
    ):
        sensors = read(tmp_path, content)
        assert sensors.xy_m[1] - sensors.xy_m[0] == pytest.approx([0, 11.119], abs=0.002)
        plan = bc.plan_round(sensors, bc.Site(charger={"dock_lonlat": points[0]}, round={"deadline_s": 100})).to_dict()
        assert np.array([[sensor["lon"], sensor["lat"]] for sensor in plan["sensors"]]) == pytest.approx(
            np.array(points), abs=1e-9
        )
        assert plan["chargers"][0]["stops"][0]["lat"] == pytest.approx(48, abs=2e-4)


def test_degrees_under_x_and_y_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="look like degrees"):
        read(tmp_path, "id,x,y\na,7.84668,47.99211\nb,7.84657,47.99612")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("intel-lab.txt", 54),
        ("grenoble.csv", 250),
        ("strasbourg.csv", 240),
        ("lille.json", 232),
        ("freiburg.geojson", 20),
    ],
)
def test_each_real_layout_reads_and_plans(name, count):
    sensors = bc.read_sensors(shared(f"data/layouts/{name}"))
    plan = bc.plan_round(sensors, bc.Site(round={"deadline_s": 900, "effort": 0.2})).to_dict()
    assert len(plan["sensors"]) == count
    assert plan["utility"] > 0
    assert any(sensor["out_of_reach"] for sensor in plan["sensors"]) or name != "freiburg.geojson"
