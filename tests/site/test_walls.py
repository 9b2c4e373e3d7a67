"""A wall costs its loss once, however it is drawn."""

import math
from pathlib import Path

import ezdxf
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import beamcharge as bc
from beamcharge.geometry.walls import Walls
from beamcharge.radio.links import Links
from beamcharge.site.scene import Scene
from testbed.checks import driven_points

CASES = Path(__file__).parents[1] / "cases"
ONE_ANTENNA = {"num_antennas": 1, "num_code_words": 1, "mounts": [[2, 2, 0]]}


def lost_db(site, *places):
    sensors = bc.read_sensors(list(places or [[6, 2]]))
    clear = bc.Site(charger=site.model_dump(exclude_unset=True)["charger"], antenna=site.antenna)
    return 10 * np.log10(Scene(sensors, clear).model_w[0] / Scene(sensors, site).model_w[0])


def walled(**area):
    return bc.Site(charger=ONE_ANTENNA, area=area, channel={"wall_loss_db": 6})


def upright(x_m, **keys):
    return {"line": [[x_m, -20], [x_m, 20]], **keys}


def slab(left_m, right_m):
    return [[left_m, -20], [right_m, -20], [right_m, 20], [left_m, 20]]


@pytest.mark.parametrize("name", ["grey-walls/site", "grey-walls/solid", "hollow-walls/site", "hollow-walls/solid"])
def test_a_drawn_wall_costs_its_loss(name):
    assert lost_db(bc.read_site(CASES / f"{name}.toml"), [4, 2]) == pytest.approx(6, abs=1e-3)


@pytest.mark.parametrize(
    ("area", "loss_db"),
    [
        ({"walls": [upright(4)]}, 6),
        ({"walls": [upright(4, loss_db=8)]}, 8),
        ({"walls": [upright(4, loss_db=0)]}, 0),
        ({"walls": [upright(4), upright(4)]}, 6),
        ({"walls": [upright(4), upright(4.15), upright(4.3)]}, 6),
        ({"walls": [upright(4.4, loss_db=11)], "obstacles": [slab(3.5, 4.5)]}, 11),
        ({"walls": [upright(3, loss_db=2), upright(4), upright(5, loss_db=11)]}, 19),
        ({"obstacles": [slab(2.5, 3.5), slab(3.7, 4.7)]}, 12),
    ],
)
def test_lines_and_obstacles_cost_the_same_head_on_and_at_a_slant(area, loss_db):
    assert lost_db(walled(**area), [6, 2], [6, 18]) == pytest.approx([loss_db] * 2, abs=1e-3)


def test_both_sides_of_a_corner_count():
    assert lost_db(walled(walls=[{"line": [[3.9, 0], [3.9, 4.1], [8, 4.1]]}]), [6, 6]) == pytest.approx(12, abs=1e-3)


@pytest.mark.parametrize("angle_deg", [7, 30, 45])
def test_a_hollow_wall_that_was_scanned_askew_costs_once(tmp_path, angle_deg):
    pixels = np.full((400, 400), 254, np.uint8)
    pixels[:, [193, 194, 200, 201, 207, 208]] = 0
    Image.fromarray(pixels).rotate(angle_deg, fillcolor=254).save(tmp_path / "map.png")
    (tmp_path / "map.yaml").write_text("image: map.png\nresolution: 0.02\norigin: [0, -2, 0]\n")
    places = [[6.5, y_m] for y_m in np.linspace(1, 4.5, 30)]
    assert lost_db(walled(map=tmp_path / "map.yaml"), *places) == pytest.approx([6] * 30, abs=1e-3)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_walls_that_stand_apart_add_up_as_shapely_finds_them(seed):
    rng = np.random.default_rng(seed)
    corners = np.stack(np.meshgrid(np.arange(4), np.arange(4)), axis=-1).reshape(-1, 2) * 4.0
    shapes = {rng.uniform(1, 12): shapely.Point(corner).buffer(rng.uniform(0.1, 1), 8) for corner in corners}
    ends = rng.uniform(-2, 14, (60, 2))
    # A line that only grazes two of them could pass for one that runs along a wall.
    line_of = {tuple(end): shapely.LineString([[-3, -2], end]) for end in ends}
    ends = np.array(
        [
            end
            for end, line in line_of.items()
            if all(
                not line.intersects(shape)
                or (
                    line.intersects(shape.centroid.buffer(0.9 * math.sqrt(shape.area / math.pi)))
                    and shape.distance(shapely.Point(end)) > 0.05
                )
                for shape in shapes.values()
            )
        ]
    )
    gains = Walls.of(shapes).gains(np.array([[-3.0, -2.0]]), ends, Links.all_pairs(1, len(ends)))
    expected_db = [sum(db for db, shape in shapes.items() if line_of[tuple(end)].intersects(shape)) for end in ends]
    assert -10 * np.log10(gains) == pytest.approx(expected_db, abs=1e-3)


@pytest.mark.parametrize(("heading_rad", "losses_db"), [(0, [0, 6]), (math.pi, [6, 0])])
def test_a_mount_on_a_walls_line_is_on_the_side_that_it_faces(heading_rad, losses_db):
    site = walled(walls=[upright(4)]).replace(
        charger={"mounts": [[4, 2, heading_rad]]}, antenna={"gain_dbi": 6, "beamwidth_deg": 60}
    )
    assert lost_db(site, [6, 2], [2, 2]) == pytest.approx(losses_db, abs=1e-3)


def test_a_robot_drives_round_a_line():
    wall = [[2, -1], [2, 3]]
    site = bc.Site(charger={"dock": [0, 0]}, round={"deadline_s": 200}, area={"walls": [{"line": wall, "loss_db": 40}]})
    path = shapely.LineString(driven_points(bc.plan_round(bc.read_sensors([[4, 1]]), site).to_dict()["chargers"][0]))
    assert path.bounds[2] > 3
    assert path.distance(shapely.LineString(wall)) >= 0.3


def test_no_transmitter_is_placed_within_a_hollow_wall():
    site = walled(outline=[[0, 0], [8, 0], [8, 4], [0, 4]], walls=[upright(3.8), upright(4.2)])
    sensors = bc.read_sensors([[3.2, 2], [4.8, 2]])
    for where in ("grid", "walls"):
        for mount in bc.place_transmitters(sensors, site.replace(charger={"mounts": []}), where=where)["mounts"]:
            assert not 3.8 < mount["x_m"] < 4.2


def grey_map(folder, shade, columns, more=""):
    pixels = np.full((200, 400), 254, np.uint8)
    pixels[:, columns] = shade
    Image.fromarray(pixels).save(folder / "map.png")
    (folder / "map.yaml").write_text(f"image: map.png\nresolution: 0.02\norigin: [0, 0, 0]\n{more}")
    return walled(map=folder / "map.yaml")


def test_light_grey_bands_get_a_warning_whose_advice_works(tmp_path):
    (warning,) = grey_map(tmp_path, 160, slice(195, 205)).notes
    assert lost_db(
        grey_map(tmp_path, 160, slice(195, 205), warning.rpartition("set ")[2].replace(" =", ":"))
    ) == pytest.approx(6)


@pytest.mark.parametrize(("shade", "columns"), [(205, slice(195, 205)), (105, slice(150, 250))])
def test_what_was_never_seen_is_no_wall(tmp_path, shade, columns):
    site = grey_map(tmp_path, shade, columns)
    assert (lost_db(site)[0], site.notes) == (0, ())


def drawing(folder, units=4, per_metre=1000, **saving):
    """A double line at x = 3, a block's line at x = 5, and a door at x = 4."""
    document = ezdxf.new(units=units)
    space = document.modelspace()
    ring = np.array([[3, 0], [3.2, 0], [3.2, 8], [3, 8]]) * per_metre
    space.add_lwpolyline(ring.tolist(), close=True, dxfattribs={"layer": "A-WALL"})
    space.add_line([4 * per_metre, 0], [4 * per_metre, 8 * per_metre], dxfattribs={"layer": "A-DOOR"})
    document.blocks.new("panel").add_line([0, 0], [per_metre, 0])
    document.blocks.new("bay").add_blockref("panel", [0, 0], {"xscale": 8})
    space.add_blockref("bay", [5 * per_metre, 0], {"rotation": 90, "layer": "a-wall"})
    document.saveas(folder / "floor.dxf", **saving)
    return folder / "floor.dxf"


@pytest.mark.parametrize(("units", "per_metre", "form"), [(4, 1000, "asc"), (6, 1, "bin"), (1, 1 / 0.0254, "asc")])
def test_a_drawings_layers_are_walls_in_any_unit_and_through_blocks(tmp_path, units, per_metre, form):
    site = walled(drawing=drawing(tmp_path, units, per_metre, fmt=form), wall_layers=["a-Wall"])
    assert lost_db(site, [2.8, 4], [4.5, 2], [5.5, 7]) == pytest.approx([0, 6, 12], abs=1e-3)
    assert site.notes == ()
    assert bc.Site.model_validate_json(site.model_dump_json(exclude_unset=True)) == site


@pytest.mark.parametrize("line_end", [b"\r", b"\r\n", b"  \n"])
def test_a_drawing_reads_alike_with_any_line_end(tmp_path, line_end):
    path = drawing(tmp_path)
    usual = walled(drawing=path, wall_layers=["A-WALL"]).area.drawing
    path.write_bytes(line_end.join(path.read_bytes().splitlines()))
    assert walled(drawing=path, wall_layers=["A-WALL"]).area.drawing == usual


def test_a_drawing_with_no_unit_is_guessed_at_with_a_warning_or_told(tmp_path):
    guessed = walled(drawing=drawing(tmp_path, 0), wall_layers=["A-WALL"])
    assert "mm is taken, and it is 8 m across" in guessed.notes[0]
    told = walled(drawing=drawing(tmp_path, 0, 100), wall_layers=["A-WALL"], drawing_unit="cm")
    assert (told.area.drawing, told.notes) == (guessed.area.drawing, ())


def test_a_wrong_drawing_is_refused_by_its_name_and_cause(tmp_path):
    path = drawing(tmp_path)
    with pytest.raises(bc.InputError, match=r"floor\.dxf.*which of its layers.*A-DOOR, A-WALL"):
        walled(drawing=path)
    with pytest.raises(bc.InputError, match=r"'A-WALLS'.*A-WALL"):
        walled(drawing=path, wall_layers=["A-WALLS"])
    document = ezdxf.readfile(path)
    document.blocks["panel"].add_blockref("bay", [0, 0])
    document.save()
    for data, cause in [
        (path.read_bytes(), "holds itself"),
        (b"AC1032\0\0", "DWG"),
        (b"id,x\n1,2\n", "not a readable"),
    ]:
        path.write_bytes(data)
        with pytest.raises(bc.InputError, match=rf"floor\.dxf.*{cause}"):
            walled(drawing=path, wall_layers=["A-WALL"])
