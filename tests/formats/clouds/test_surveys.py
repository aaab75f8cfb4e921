"""What surveyors, scanners and 3-D programs export."""

import io
import json
import struct
from pathlib import Path

import laspy
import numpy as np
import pytest
import trimesh
from cloud_files import pcd, ply, rows, stl
from numpy.testing import assert_allclose, assert_array_equal

from fairswae import InputError
from fairswae.data.clouds import read_cloud

RNG = np.random.default_rng(0)
SCAN = RNG.normal(size=(12, 3)).round(3)
SITE = (SCAN * [20, 20, 1] + [431000, 5412000, 310]).round(3)
# A sheet of 6 by 1, as a strip of triangles.
SHEET = np.array([[x, y, 0.0] for x in range(7) for y in range(2)])
TRIANGLES = [[n, n + 1, n + 2] for n in range(12)]


def read(content, name="a.csv", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_cloud(name, **options)


def numbered(numbers=range(2001, 2013), points=SITE, separator=",", last=()):
    return rows([[number, *point, *last] for number, point in zip(numbers, points, strict=True)], separator)


def assert_is_the_sheet(points):
    assert len(points) == 2048
    assert_allclose(np.histogram(points[:, 0], 6, (0, 6))[0] / 2048, 1 / 6, atol=0.03)
    assert_allclose(points[:, 1].mean(), 0.5, atol=0.03)


@pytest.mark.parametrize(
    "header",
    [
        "Pt,E,N,H",
        "Name,E (m),N (m),RL",
        "Station,Grid Easting,Grid Northing,Ortho Height",
        "ID,east_m,north_m,EllipsoidalHeight",
        "Punkt,Rechtswert,Hochwert,Höhe",
        "No.,X,Y,H",
        "Point ID,V1,V2,V3",
        '"Point\nnumber","Easting\n(m)",Northing,Elev.',
    ],
)
@pytest.mark.parametrize("separator", ",; ")
def test_a_surveyors_header(header, separator):
    assert_array_equal(read(f"{header.replace(',', separator)}\n{numbered(separator=separator)}").points, SITE)


def test_northing_may_come_first_and_the_choice_is_said(capsys):
    assert_array_equal(read("P,N,E,Z,D\n" + numbered(points=SITE[:, [1, 0, 2]], last=["TREE"])).points, SITE)
    assert "the coordinates are E, N, Z. --columns" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (numbered(last=["KERB"]), "2,3,4"),
        (numbered(range(1000, 1120, 10), separator=" "), [2, 3, 4]),
        (numbered(RNG.permutation(900)[:12], SITE), "2,3,4"),
        (numbered([7] * 6 + [8] * 6), "2,3,4"),
        (numbered(np.arange(5.0, 17)), "2,3,4"),
        (numbered(1.7e9 + RNG.random(12).cumsum()), "2,3,4"),
        (numbered([f"{n // 4},{n % 4}" for n in range(12)]), "3,4,5"),
        (numbered([f"{n // 5}.{n % 5 + 1}" for n in range(12)]), "2,3,4"),
        ("Nr,Foo,Bar,Baz\n" + numbered(), "2,3,4"),
        ("Northing,Eastng,Height\n" + rows(SITE[:, [1, 0, 2]], ","), "2,1,3"),
        ("Tag,Foo,Bar,Baz\n" + numbered(), "foo,bar,baz"),
        ("Easting,Northing,Wysokość\n" + rows(SITE, ","), "1,2,3"),
        ("x,y,Ortho Height,Ellipsoid Height\n" + rows(np.c_[SITE, SITE[:, 2] + 40], ","), "x,y,ortho height"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_columns_in_doubt_are_refused_until_they_are_chosen(content, columns):
    with pytest.raises(InputError, match="--columns"):
        read(content)
    assert_array_equal(read(content, columns=columns).points, SITE)


@pytest.mark.parametrize(
    "table",
    [
        np.c_[SCAN, RNG.integers(256, size=(12, 3))],
        np.c_[SCAN[SCAN[:, 0].argsort()], RNG.random(12)],
        np.c_[np.mgrid[:4, :3].reshape(2, -1).T, SCAN[:, 0], RNG.random(12)],
        np.c_[range(12), SCAN[:, :2]],
        RNG.integers(999, size=(12, 4)),
    ],
)
def test_plain_columns_need_no_header(table):
    assert_allclose(read(rows([f"{value:g}" for value in row] for row in table)).points, table[:, :3])


@pytest.mark.parametrize("title", ["Point cloud data", "Station A north", "Frame one size"])
def test_a_title_of_three_words_takes_no_column_away(title):
    assert_array_equal(read(f"{title}\n{rows(SCAN)}").points, SCAN)


def test_a_flat_cloud_stays_flat_beside_columns_that_are_no_height():
    content = "Tag,x,y,intensity\n" + numbered()
    assert_array_equal(read(content).points, SITE[:, :2])


def test_a_quoted_cell_may_have_line_breaks():
    content = "x,y,z,note\r\n" + rows(SITE, ",").replace("\n", ',"kerb, ""old""\n\n2.5 m #3\nsee sketch"\r\n', 2)
    assert_array_equal(read(content).points, SITE)
    with pytest.raises(InputError, match="line 20"):
        read(content + "1.5,2.x,3.5\n")


@pytest.mark.parametrize("name", ["a.pts", "a.xyz", "a.ply", "a.pcd"])
def test_missed_returns_are_dropped_but_a_lone_origin_is_a_point(name):
    write = {"a.ply": ply, "a.pcd": lambda points: pcd(points, "ascii")}.get(name, rows)
    content = write(np.insert(SCAN, [2, 2, 9], 0, axis=0))
    with pytest.warns(UserWarning, match="dropped 3 points at 0 0 0"):
        cloud = read(content, name)
    assert (cloud.points.tolist(), cloud.dropped) == (SCAN.tolist(), 3)
    assert len(read(content, name, keep_placeholders=True).points) == 15
    assert len(read(write(np.insert(SCAN, 2, 0, axis=0)), name).points) == 13


def test_an_origin_that_repeats_like_other_points_is_kept():
    assert len(read(rows(RNG.integers(3, size=(200, 3)))).points) == 200


def test_heights_that_mean_no_data_are_dropped():
    with pytest.warns(UserWarning, match="dropped 1 points at a height of -9999"):
        assert_array_equal(read(rows([*SITE, [431000, 5412000, -9999]])).points, SITE)


def test_the_scans_of_a_ptx_file_are_moved_into_place():
    turned = [[0, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 1, 0], [10, 20, 30, 1]]
    points = rows(np.c_[np.insert(SCAN, [1, 5], 0, axis=0), np.full(14, 0.5)])
    scans = (f"7\n2\n0 0 0\n{rows(np.eye(3))}{rows(matrix)}{points}" for matrix in (np.eye(4), turned))
    with pytest.warns(UserWarning, match="dropped 4 points"):
        found = read("".join(scans), "a.ptx").points
    assert_allclose(found, np.r_[SCAN, SCAN[:, [1, 0, 2]] * [-1, 1, 1] + [10, 20, 30]])


@pytest.mark.parametrize("comment", ["", "#   POINT3D_ID, X, Y, Z, R, G, B, ERROR, TRACK[]\n# Number of points: 12\n"])
def test_colmap(comment):
    content = rows([3 * n, *point, 9, 8, 7, 0.5, *[1, 2] * (2 + n % 3)] for n, point in enumerate(SCAN))
    assert_array_equal(read(comment + content, "points3D.txt").points, SCAN)


@pytest.mark.parametrize(("version", "kind", "packed"), [("1.2", 1, False), ("1.4", 6, False), ("1.4", 7, True)])
def test_las_and_laz(version, kind, packed):
    header = laspy.LasHeader(version=version, point_format=kind)
    header.scales, header.offsets = [0.001] * 3, [431000, 5412000, 0]
    data = laspy.LasData(header)
    data.x, data.y, data.z = SITE.T
    data.write(file := io.BytesIO(), do_compress=packed)
    assert_allclose(read(file.getvalue(), "a.laz").points, SITE, rtol=0, atol=1e-6)
    for content in (file.getvalue()[:-60], *([] if packed else [file.getvalue() + file.getvalue()[-90:]])):
        with pytest.raises(InputError, match=r"promises 12|damaged"):
            read(content, "a.las")


@pytest.mark.parametrize("count", [0, 6])
def test_an_stl_file_with_too_low_a_count_is_read_whole(count, capsys):
    content = stl(SHEET, TRIANGLES)
    assert_is_the_sheet(read(content[:80] + struct.pack("<I", count) + content[84:], "a.stl").points)
    assert f"has {count} triangles but holds 12" in capsys.readouterr().err
    assert_is_the_sheet(read(content + bytes(100), "a.stl").points)
    with pytest.raises(InputError, match="promises 12 faces but holds 25"):
        read(2 * content, "a.stl")


def test_a_pcd_file_with_too_low_a_count_is_refused():
    with pytest.raises(InputError, match="promises 10 points but holds 12"):
        read(pcd(SCAN, "binary").replace(b"POINTS 12", b"POINTS 10"), "a.pcd")


@pytest.mark.parametrize("encoding", ["ascii", "binary_big_endian"])
@pytest.mark.parametrize("strips", [[range(14)], [[*range(6), -1, *range(4, 14), -1]], [range(6), range(4, 14)]])
def test_triangle_strips(strips, encoding):
    assert_is_the_sheet(
        read(ply(SHEET, strips, encoding).replace(b"element face", b"element tristrips"), "a.ply").points
    )


def test_gltf_places_each_mesh_where_its_node_puts_it():
    scene = trimesh.Scene()
    half = trimesh.Trimesh(SHEET[:8], TRIANGLES[:6])
    for shift in (0, 3):
        scene.add_geometry(half, transform=trimesh.transformations.translation_matrix([shift, 0, 0]))
    assert_is_the_sheet(read(scene.export(file_type="glb"), "a.glb").points)
    Path("in").mkdir()
    for name, content in scene.export(file_type="gltf").items():
        Path("in", name).write_bytes(content)
    assert_is_the_sheet(read_cloud("in/model.gltf").points)
    header = json.loads(Path("in/model.gltf").read_bytes())
    with pytest.raises(InputError, match="packed by KHR_draco"):
        read(json.dumps(header | {"extensionsRequired": ["KHR_draco_mesh_compression"]}), "in/b.gltf")
    with pytest.raises(InputError, match="not in its folder"):
        read(json.dumps(header | {"buffers": [{"uri": "../a.glb"}]}), "in/b.gltf")
    assert_allclose(read(trimesh.PointCloud(SCAN).export(file_type="glb"), "a.glb").points, SCAN, atol=1e-6)
