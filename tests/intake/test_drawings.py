"""DXFs as CAD programs write them. All are made up here."""

from xml.etree import ElementTree

import ezdxf
import numpy as np
import pytest
import shapely
from typer.testing import CliRunner

import cellwright
from cellwright.cli.checking import app
from cellwright.factory.floor.building import building
from cellwright.intake import check_plant, read_plant
from cellwright.report.export import export
from cellwright.schemas.errors import UnsettledInput
from tests.buildings import (
    FLOWS,
    drawn_plant,
    dxf_bytes,
    free_floor,
    line,
    new_drawing,
    polygons,
    rectangle,
    ring,
    star,
    view_of,
)
from tests.checkout import ROOT
from tests.intake.reading import notes, refusal, rows, save

HALL = rectangle(0, 0, 40, 20)
SAVED = ROOT.parent / "shared/as-saved/drawings"


def floor_in(*arguments, **files):
    return building(view_of(drawn_plant(*arguments, **files)))


def boxes(floor, *kinds):
    return sorted(map(tuple, floor.boxes(*kinds).round(3).tolist()))


def plain_hall(scale=1, units=6):
    document, space = new_drawing(units)
    ring(space, np.array(HALL) * scale)
    return document, space


@pytest.mark.parametrize("seed", range(8))
def test_loose_lines_with_slips_a_doorway_and_columns(tmp_path, seed):
    random, (code, scale) = np.random.default_rng(seed), [(6, 1), (4, 1000), (1, 1 / 0.0254), (5, 100)][seed % 4]
    corners = star(random, 7) + (np.array([512_000, 5_400_000]) if seed % 2 else -30)
    document, space = new_drawing(code)
    longest = np.hypot(*(np.roll(corners, -1, axis=0) - corners).T).argmax()
    for index, (start, end) in enumerate(zip(corners, np.roll(corners, -1, axis=0), strict=True)):
        along, middle = (end - start) / np.hypot(*(end - start)), (start + end) / 2
        start, end = start + along * random.uniform(-0.05, 0.05), end + along * random.uniform(-0.05, 0.05)
        for piece in (
            [(start, middle - along * 1.5), (end, middle + along * 1.5)] if index == longest else [(start, end)]
        ):
            line(space, *(point * scale for point in piece))
    centres = corners.mean(axis=0) + np.array([(2, 1), (-3, -2)])
    for centre in centres:
        space.add_circle(centre * scale, 0.3 * scale, dxfattribs={"layer": "Columns"})
    true = shapely.Polygon(corners).difference(shapely.MultiPoint(centres).buffer(0.3, quad_segs=64))
    floor = floor_in(tmp_path, document)
    assert true.covers(free := free_floor(floor))
    assert free.area > 0.82 * true.area
    (door,) = set(polygons(floor.boxes("input", "output"), -1e-4))
    assert free.covers(door)
    assert door.distance(shapely.Point((corners[longest] + corners[(longest + 1) % 7]) / 2)) < 2.5


def test_a_hall_in_double_lines_ends_at_the_inner_face(tmp_path):
    document, space = new_drawing()
    line(space, (10, 0), (0, 0), (0, 20), (40, 20), (40, 0), (14, 0))
    line(space, (10, -0.4), (-0.4, -0.4), (-0.4, 20.4), (40.4, 20.4), (40.4, -0.4), (14, -0.4))
    floor = floor_in(tmp_path, document)
    assert (floor.low, floor.high, boxes(floor)) == ((0, 0), (40, 20), [(12, 0.5, 4, 1)] * 2)
    assert [(zone.name, zone.kind) for zone in floor.zones] == [("IN", "input"), ("OUT", "output")]


def test_a_stray_line_and_the_door_of_an_office_do_not_count(tmp_path):
    document, space = plain_hall()
    line(space, (5e6, 5e6), (5e6 + 1, 5e6))
    line(space, (30, 20), (30, 14), (33, 14))
    line(space, (34, 14), (40, 14))
    floor = floor_in(tmp_path, document)
    assert boxes(floor, "blocked") == boxes(floor) == [(33.5, 13.5, 1, 1), (35, 17, 10, 6)]


def test_a_door_in_a_corner(tmp_path):
    document, space = new_drawing()
    line(space, (4, 0), (40, 0), (40, 20), (0, 20), (0, 0))
    line(space, (0, 0), (4, 0), layer="Doors")
    assert boxes(floor_in(tmp_path, document)) == [(2, 0.5, 4, 1)] * 2


def curved(space):
    ring(space, [(0, 0, 0), (40, 0, 1), (40, 20, 0), (0, 20, -0.3)])
    space.add_ellipse((20, 10), (3, 0), 0.5, dxfattribs={"layer": "Columns"})
    space.add_hatch(dxfattribs={"layer": "Columns"}).paths.add_polyline_path(rectangle(30, 4, 32, 6))
    space.add_open_spline([(10, 3), (12, 9), (14, 3)], degree=2, dxfattribs={"layer": "Walls"})
    space.add_arc((-25, 15), 2, 0, 180, dxfattribs={"layer": "Walls", "extrusion": (0, 0, -1)})


@pytest.mark.parametrize("binary", [False, True])
def test_curves_of_every_kind_give_no_floor_that_is_not_there(tmp_path, binary):
    document, space = new_drawing()
    curved(space)
    free = free_floor(floor_in(tmp_path, dxf_bytes(document, binary)))
    turn, t = np.linspace(0, np.pi, 500), np.linspace(0, 1, 500)
    # A bulge of 0.3 over a chord of 20 has a sagitta of 3, and so a radius of 109/6.
    bay, dent = shapely.Point(40, 10).buffer(10, 256), shapely.Point(3 - 109 / 6, 10).buffer(109 / 6, 256)
    true = (shapely.box(0, 0, 40, 20) | bay) - dent - shapely.box(30, 4, 32, 6)
    true -= shapely.Polygon(np.column_stack([20 + 3 * np.cos(2 * turn), 10 + 1.5 * np.sin(2 * turn)]))
    assert true.covers(free)
    assert free.area > 0.92 * true.area
    assert not free.intersects(shapely.LineString(np.column_stack([10 + 4 * t, 3 + 12 * t * (1 - t)])))
    assert not free.intersects(shapely.LineString(np.column_stack([25 - 2 * np.cos(turn), 15 + 2 * np.sin(turn)])))


def test_blocks_are_nested_mirrored_scaled_and_arrayed(tmp_path):
    document, space = plain_hall()
    ring(document.blocks.new("post", base_point=(1, 1)), rectangle(1, 1, 2, 1.5), "0")
    document.blocks.new("pair").add_blockref("post", (2, 0))
    space.add_blockref("pair", (10, 5), {"layer": "COLS", "xscale": -1, "yscale": 2})
    space.add_blockref("pair", (-20, 5), {"layer": "COLS", "extrusion": (0, 0, -1)})
    space.add_blockref("post", (30, 5), {"layer": "COLS", "rotation": 90})
    space.add_blockref("post", (5, 15), {"layer": "COLS"}).grid((1, 2), (0, 6))
    space.add_blockref("post", (35, 15), {"layer": "Furniture"})
    expected = [
        (5.5, 15.25, 1, 0.5),
        (7.5, 5.5, 1, 1),
        (11.5, 15.25, 1, 0.5),
        (17.5, 5.25, 1, 0.5),
        (29.75, 5.5, 0.5, 1),
    ]
    assert boxes(floor_in(tmp_path, document, "walls: walls, blocked: [Cols]")) == expected


@pytest.mark.parametrize(
    ("gap", "door", "inside", "right"),
    [
        (3, False, "", 40),
        (3, False, "inside: [5, 5]", 40),
        (3, True, "", 40),
        (0, True, "", 40),
        (3, True, "inside: [5, 5]", 25),
        (1, False, "", 25),
        (0, False, "inside: [30, 5]", 40),
    ],
)
def test_which_rooms_are_the_hall(tmp_path, gap, door, inside, right):
    document, space = plain_hall()
    line(space, (25, 0), (25, 8))
    line(space, (25, 8 + gap), (25, 20))
    if door:
        line(space, (25, 8), (25, 11), layer="Doors")
    floor = floor_in(tmp_path, document, inside)
    assert (floor.low, floor.high) == ((25 if "30" in inside else 0, 0), (right, 20))
    assert free_floor(floor).covers(shapely.box(24, 8.1, 26, 10.9)) == (floor.size[0] == 40)
    assert not free_floor(floor).intersects(shapely.MultiLineString([[(25, 0), (25, 8)], [(25, 11), (25, 20)]]))


def test_doors_are_chosen_by_width_and_name_unless_zones_give_them(tmp_path):
    document, space = plain_hall()
    line(space, (0, 5), (0, 9), layer="Doors")
    ring(space, rectangle(39.9, 12, 40.1, 15), "Doors")
    space.add_arc((20, 0), 1, 0, 90, dxfattribs={"layer": "Walls"})
    line(space, (20, 0), (20, 1))
    west, east, small = (0.5, 7, 1, 4), (39.5, 13.5, 1, 3), (20.5, 0.5, 1, 1)
    floor = building(view := view_of(drawn_plant(tmp_path, document)))
    assert {zone.name: zone.box for zone in floor.zones} == {"IN": west, "OUT": east, "Door 2": small}
    assert "Loads leave by the door at (39.5, 13.5)" in view.assumptions[1].note
    line(space, (5, 20), (7, 20), layer="Door shipping")
    assert floor_in(tmp_path, document).zones[1].box == (6, 19.5, 2, 1)
    floor = floor_in(tmp_path, document, zones="name,kind,x,y,width,depth\nDock,input,39,13,2,3")
    assert boxes(floor, "input") == [(39, 13, 2, 3)]


def test_aisles_as_outlines_and_as_centre_lines(tmp_path):
    document, space = plain_hall()
    ring(space, [(0, 9), (40, 9), (40, 12), (21, 12), (21, 20), (18, 20), (18, 12), (0, 12)], "Aisles")
    line(space, (30, 9), (30, 3), (50, 3), layer="Aisles")
    expected = [(19.5, 14.5, 3, 11), (20, 10.5, 40, 3), (30, 6, 2, 8), (34.5, 3, 11, 2)]
    assert boxes(floor_in(tmp_path, document, "", "  aisle_width: 2"), "aisle") == expected


def test_machines_as_blocks_and_labelled_outlines(tmp_path):
    document, space = plain_hall(1000, 4)
    for name in ("LATHE", "generic"):
        ring(document.blocks.new(name), rectangle(0, 0, 3000, 1000), "0")
    for at, turn in (((20_000, 5000), 90), ((5000, 5000), 0), ((90_000, 0), 0)):
        space.add_blockref("LATHE", at, {"layer": "Machines", "rotation": turn})
    space.add_blockref("generic", (5000, 10_000), {"layer": "Machines"}).add_attrib("TAG", "Lathe-01")
    space.add_blockref("generic", (30_000, 2000), {"layer": "Machines"})
    ring(space, rectangle(30_000, 10_000, 32_000, 14_000), "Machines")
    space.add_mtext("{\\H2x;saw}", {"layer": "Text", "insert": (31_000, 12_000)})
    plant = read_plant(drawn_plant(tmp_path, document, machines="machine,width,depth\nLathe,3,1.2\nSaw,,"))
    assert rows(plant, "current.layout", "unit", "x", "y", "width", "depth") == [
        ("Lathe#1", 6.5, 10.5, 3, 1),
        ("Lathe#2", 6.5, 5.5, 3, 1),
        ("Lathe#3", 19.5, 6.5, 1, 3),
        ("Saw#1", 31, 12, 2, 4),
    ]
    assert rows(plant, "machines") == [("Lathe", 3, 1.2), ("Saw", 4, 2)]
    assert "none so named: generic" in notes(tmp_path, "warning")
    assert "outside the hall, and are left out: Lathe" in notes(tmp_path, "warning")


def test_a_unit_that_is_missing_or_wrong(tmp_path):
    assert floor_in(tmp_path, plain_hall(1000, 0)[0]).high == (40, 20)
    assert "It states no unit, and is read in mm: its walls span 40 m" in notes(tmp_path, "warning")
    assert "span 40,000 m. In mm they would span 40 m" in refusal(drawn_plant(tmp_path, wrong := plain_hall(1000)[0]))
    assert floor_in(tmp_path, wrong, "unit: millimetres", "length_unit: cm").high == (4000, 2000)


def nested(depth, copies):
    document, space = plain_hall()
    line(document.blocks.new("b0"), (0, 0), (1, 1))
    for level in range(1, depth):
        document.blocks.new(f"b{level}").add_blockref(f"b{level - 1}", (0, 0)).grid((copies, 1), (1, 1))
    space.add_blockref(f"b{depth - 1}", (0, 0))
    return document


def holding_itself():
    document = nested(3, 1)
    document.blocks["b0"].add_blockref("b2", (0, 0))
    return document


def three_walls():
    document, space = new_drawing()
    line(space, *HALL)
    return document


@pytest.mark.parametrize(
    ("content", "keys", "said"),
    [
        (lambda: nested(12, 10), "", "entities; the limit is 500,000"),
        (lambda: nested(17, 1), "", "nests deeper than the limit of 16"),
        (holding_itself, "", "holds itself"),
        (
            lambda: b"AC1032\0\0\0\0",
            "",
            "It is a DWG, which cannot be read. Open it in your CAD program, choose Save As",
        ),
        (lambda: b"part,step\n", "", "It cannot be read as a DXF"),
        (three_walls, "", "Its walls enclose no room"),
        (lambda: new_drawing()[0], "", "No lines are found"),
        (
            lambda: plain_hall()[0],
            "inside: [50, 5]",
            "No closed room holds the point (50, 5). The walls reach from (0, 0)",
        ),
        (lambda: plain_hall()[0], "walls: Wals", "Did you mean Walls?"),
        (lambda: plain_hall()[0], "wall: Walls", "Did you mean layout.drawing.walls?"),
    ],
)
def test_refusals(tmp_path, content, keys, said):
    assert said in refusal(drawn_plant(tmp_path, content(), keys))


def test_the_file_lies_in_the_plants_folder_and_is_kept(tmp_path):
    plant = read_plant(drawn_plant(tmp_path / "plant", data := dxf_bytes(plain_hall()[0])))
    assert (plant.files["hall.dxf"], plant.origins["input.drawn_shapes"]) == (data, ("hall.dxf",))
    other = save(tmp_path / "other", flows=FLOWS, yaml="layout: {drawing: ../plant/hall.dxf}")
    assert "lies outside the plant's folder" in refusal(other)
    assert "no such file" in refusal(save(other, yaml="layout: {drawing: hall.dxf}"), UnsettledInput)
    assert "Both this and layout.drawing" in refusal(save(tmp_path / "plant", outline="x,y\n0,0\n9,0\n0,9"))


def test_a_file_that_is_cut_short_is_read_with_a_warning(tmp_path):
    data = dxf_bytes(plain_hall()[0])
    assert floor_in(tmp_path, data[: data.index(b"OBJECTS") + 500].rpartition(b"\n  0\n")[0] + b"\n").high == (40, 20)
    assert "damaged or cut short" in notes(tmp_path, "warning")


def test_check_proposes_settings_that_load_and_writes_a_picture(tmp_path):
    document, space = plain_hall()
    ring(space, rectangle(5, 5, 6, 6), "S-COLS")
    line(space, (-9, -9), (60, 30), layer="A-ANNO-DIMS")
    (drawn_plant(folder := tmp_path / "plant", document) / "plant.yaml").unlink()
    said = CliRunner().invoke(app, [str(folder), "--store", str(tmp_path / "store")])
    assert said.exit_code == 0
    assert ["S-COLS", "1", "blocked", "blocked"] in [text.split() for text in said.output.splitlines()]
    picture = ElementTree.parse(said.output.partition("A picture of what is read: ")[2].splitlines()[0])
    assert "(40, 20)" in list(picture.getroot().itertext())
    assert boxes(building(view_of(save(folder, yaml=check_plant(folder).drawing_advice)))) == [(5.5, 5.5, 1, 1)]
    assert not notes(folder, "warning")


def test_the_export_lies_over_the_original(tmp_path):
    document, space = new_drawing(5)
    corners = np.array([(0, 0), (1500, 0), (1500, 600), (900, 1200), (0, 1200)]) + np.array([51_200_000, -540_000_000])
    ring(space, corners)
    line(space, corners[0] + (0, 300), corners[0] + (0, 600), layer="Doors")
    result = cellwright.solve(drawn_plant(tmp_path / "plant", document, "", "  aisle_width: 0"), "layout")
    for suffix in ("dxf", "svg"):
        export(result, tmp_path / f"floor.{suffix}")
    exported = ezdxf.readfile(tmp_path / "floor.dxf")
    drawn = {
        layer: [shapely.Polygon(entity.get_points("xy")) for entity in exported.query(f"LWPOLYLINE[layer=='{layer}']")]
        for layer in ("BUILDING", "UNITS")
    }
    assert exported.units == 5
    assert [wall.hausdorff_distance(shapely.Polygon(corners)) < 1e-3 for wall in drawn["BUILDING"]] == [True]
    assert [unit.area for unit in drawn["UNITS"]] == pytest.approx([200 * 200] * 2)
    assert shapely.Polygon(corners).buffer(1e-3).covers(drawn["UNITS"]).all()
    assert "Wall 1" not in (tmp_path / "floor.svg").read_text(encoding="utf-8")


@pytest.mark.skipif(not SAVED.is_dir(), reason="needs the folder shared")
@pytest.mark.parametrize(
    ("name", "keys", "size", "doors"),
    [("factory", "inside: [8400, 4000]", (38.8, 30.05), 6), ("workshop", "inside: [400, 350]", (9.11, 7), 3)],
)
def test_drawings_as_their_authors_saved_them(tmp_path, name, keys, size, doors):
    floor = floor_in(tmp_path, (SAVED / f"{name}.dxf").read_bytes(), keys)
    assert floor.size == pytest.approx(size, abs=0.02)
    assert len(set(boxes(floor, "input", "output"))) == doors
    assert len(floor.zones) < 60
