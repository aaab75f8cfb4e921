"""The formats with a header: PLY, OFF, OBJ, STL, PCD and NPY, and writing."""

import io
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import trimesh
from cloud_files import CUBE, QUADS, SAMPLES, lzf, npy, obj, off, pcd, ply, rows, stl
from numpy.testing import assert_allclose, assert_array_equal

from fairswae import InputError
from fairswae.data.clouds import read_cloud, write_cloud
from fairswae.formats.clouds.reading import PARSERS
from fairswae.formats.clouds.writing import WRITERS

POINTS = np.random.default_rng(0).normal(size=(40, 3)).astype(np.float32).astype(np.float64)
TRIANGLES = [[a, b, c] for a, b, c, _ in QUADS] + [[a, c, d] for a, _, c, d in QUADS]
MIXED = QUADS[:3] + TRIANGLES[3:6] + TRIANGLES[9:]
ENCODINGS = ["ascii", "binary_little_endian", "binary_big_endian"]


def read(name, content, **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_cloud(name, **options)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("kind", ["float", "double"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_ply_in_every_encoding_with_extra_properties(encoding, kind, newline):  # S1
    assert_array_equal(read("a.ply", ply(POINTS, [], encoding, kind, newline)).points, POINTS)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_scan_with_a_stray_face_stays_a_cloud(encoding):  # S1
    assert_array_equal(read("a.ply", ply(POINTS, [[0, 1, 2]], encoding)).points, POINTS)


@pytest.mark.parametrize("encoding", ["binary", "ascii"])
def test_ply_from_trimesh(encoding):  # S1
    content = trimesh.PointCloud(POINTS, colors=[9, 8, 7, 255]).export(file_type="ply", encoding=encoding)
    assert_allclose(read("a.ply", content).points, POINTS, atol=1e-7)


@pytest.mark.parametrize("name", [name for name in SAMPLES if not name.endswith((".obj", ".xyz", ".csv"))])
def test_a_file_that_states_its_size_is_refused_wherever_it_is_cut(name):  # S1
    content = SAMPLES[name]
    last_value = len(content.rstrip().rpartition(b" ")[0]) if content.isascii() and b"\0" not in content else None
    for length in range(content.index(b"endsolid") if b"endsolid" in content else last_value or len(content)):
        with pytest.raises(InputError):
            read(name, content[:length])


BOX = CUBE * [1, 2, 4]
MESHES = {
    **{f"{encoding}.ply": ply(BOX, QUADS, encoding) for encoding in ENCODINGS},
    **{f"mixed {encoding}.ply": ply(BOX, MIXED, encoding) for encoding in ENCODINGS},
    "plain.off": off(BOX, MIXED),
    "modelnet.off": off(BOX, TRIANGLES).replace("OFF\n", "OFF"),  # S2
    "comments.off": "# a box\n" + off(BOX, QUADS).replace("\n", " # note\n\n"),  # S2
    "colours.off": off(np.c_[BOX, np.full((8, 4), 255)], QUADS, " 0.5 0.5 0.5").replace("OFF", "COFF"),  # S2
    "plain.obj": obj(BOX, MIXED),
    "textured.obj": "mtllib absent.mtl\nvn 0 0 1\nvt 0 1\n" + obj(BOX, QUADS, "{}/1/1"),  # S3
    "backwards.obj": obj(BOX, np.array(QUADS) - 9),
    "binary.stl": stl(BOX, TRIANGLES),
    "text.stl": trimesh.Trimesh(BOX, TRIANGLES).export(file_type="stl_ascii"),
}


@pytest.mark.parametrize("name", MESHES)
def test_meshes_are_sampled_by_area(name):
    points = read(name, MESHES[name], points=7000).points / [1, 2, 4]
    assert points.shape == (7000, 3)
    on_side = np.concatenate([np.isclose(points, 0), np.isclose(points, 1)], 1)
    assert on_side.any(1).all()
    assert_allclose(on_side.mean(0), np.array([8, 4, 2, 8, 4, 2]) / 28, atol=0.02)
    assert_allclose(points.mean(0), 0.5, atol=0.02)


def test_a_concave_face_is_sampled_only_inside():
    corners = [[2, 1, 0], [1, 1, 0], [1, 2, 0], [0, 2, 0], [0, 0, 0], [2, 0, 0]]
    for ring in ([0, 1, 2, 3, 4, 5], [2, 1, 0, 5, 4, 3]):
        x, y, _ = read("l.obj", obj(np.array(corners), [ring]), points=3000).points.T
        assert not ((x > 1) & (y > 1)).any()
        assert_allclose([(x > 1).mean(), (y > 1).mean()], 1 / 3, atol=0.03)


def test_the_seed_decides_a_mesh_s_points():
    first, again, other = (read("a.obj", MESHES["plain.obj"], seed=seed).points for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_obj_with_colours_and_normals():  # S3
    content = "".join(f"v {row} 0.5 0.5 0.5\nvn 0 0 1\n" for row in rows(POINTS).splitlines())
    assert_array_equal(read("a.obj", content).points, POINTS)


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_pcd_drops_and_counts_nan(encoding):  # S4
    cloud = read("a.pcd", pcd(np.insert(POINTS, [0, 7, 7, 7], np.nan, axis=0), encoding))
    assert_array_equal(cloud.points, POINTS)
    assert cloud.dropped == 4


def test_lzf_references_may_overlap_their_own_output():  # S4
    header = b"FIELDS x y z\nSIZE 1 1 1\nTYPE U U U\nPOINTS 6\nDATA binary_compressed\n"
    packed = bytes([1, 5, 6, 2 << 5, 1, 0, 9, 7 << 5, 2, 0])  # 5 6, four from two back, 9, eleven from one back
    assert read("a.pcd", header + struct.pack("<II", 10, 18) + packed).points.tolist() == [[5, 9, 9], [6, 9, 9]] * 3
    assert len(lzf(bytes(100))) < 20


@pytest.mark.parametrize("array", [POINTS.astype(">f4"), np.asfortranarray(POINTS), np.arange(10).reshape(2, 5)])
def test_npy(array):
    assert_array_equal(read("a.npy", npy(array)).points, array)


def test_npy_never_unpickles():
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("sprung"),)

    with pytest.raises(InputError, match="not real numbers"):
        read("a.npy", npy(np.array([[Trap(), 1, 2]], object)))
    assert not Path("sprung").exists()


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(("scale", "offset", "tolerance"), [(1, 5e6, 1e-9), (1e-9, 0, 1e-14), (1e4, 0, 1e-4)])
def test_written_clouds_come_back(suffix, scale, offset, tolerance):  # S5
    write_cloud(f"é b{suffix.upper()}", POINTS * scale + offset)
    assert_allclose(read_cloud(f"é b{suffix.upper()}").points, POINTS * scale + offset, rtol=0, atol=tolerance)


@pytest.mark.parametrize("suffix", [".ply", ".obj", ".off", ".xyz"])
def test_trimesh_reads_what_is_written(suffix):  # S5
    write_cloud(f"a{suffix}", POINTS + 5e6)
    assert_allclose(trimesh.load(f"a{suffix}", process=False).vertices, POINTS + 5e6, rtol=0, atol=1e-6)


def test_a_mesh_far_from_the_origin_keeps_its_shape():  # S5
    near, far = (read("a.obj", obj(BOX + offset, QUADS)).points for offset in (0, 5e6))
    assert_allclose(far - 5e6, near, atol=1e-6)


@pytest.mark.parametrize(("name", "dimensions"), [("a.csv", 2), ("a.xyz", 2), ("a.csv", 5), ("a.npy", 1)])
def test_other_dimensions_come_back(name, dimensions):
    points = POINTS.reshape(-1, dimensions)
    write_cloud(name, points)
    assert_array_equal(read_cloud(name).points, points)


@pytest.mark.parametrize(
    ("name", "points", "message"),
    [("a.stl", POINTS, "triangles"), ("a.ply", np.ones((2, 5)), "5-D"), ("a.xyz", POINTS * np.nan, "NaN")],
)
def test_a_refused_cloud_leaves_the_old_file(name, points, message):
    Path(name).write_text("old")
    with pytest.raises(InputError, match=message):
        write_cloud(name, points)
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_the_content_outranks_the_name():
    for content in (ply(POINTS), npy(POINTS), pcd(POINTS, "binary")):
        assert_array_equal(read("a.txt", content).points, POINTS)


@pytest.mark.parametrize("suffix", PARSERS)
@pytest.mark.parametrize("content", [b"", b"\n \n", b"<html><body>Not found</body></html>", bytes(range(256))])
def test_a_file_without_points_is_refused(suffix, content):
    with pytest.raises(InputError, match=f"cannot read a{suffix}"):
        read(f"a{suffix}", content)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npy", npy(np.zeros((0, 3))), "no points"),
        ("a.npy", npy(np.zeros((2, 4, 3))), r"shape \(2, 4, 3\)"),
        ("a.npy", npy(np.array([[0, 0], [0, np.inf]])), "point 2 has an infinite"),
        ("a.xyz", "nan nan nan\n", "but NaN"),
        ("a.xyz", "1 2 3\n1e200 2 3\n", "past the limit"),
        ("a.obj", obj(CUBE, [[0, 1, 8]]), "not among its 8"),
        ("a.obj", obj(CUBE, [[-1, 1, 2]]), "not among its 8"),
        ("a.obj", obj(CUBE, []) + "v 1 2", "line 9"),
        ("a.las", b"LASF", "no complete LAS header"),
        ("a.e57", b"ASTM-E57", "must end in one of .* Convert any other format to PLY"),
    ],
)
def test_the_message_names_the_cause(name, content, message):
    with pytest.raises(InputError, match=message):
        read(name, content)


def claims(count):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (count, 3)})
    size = str(count).encode()
    return {
        "a.npy": header.getvalue(),
        **{f"{e}.ply": ply(CUBE, [], e).replace(b"vertex 8", b"vertex " + size) for e in ENCODINGS},
        **{f"faces {e}.ply": ply(CUBE, QUADS, e).replace(b"face 6", b"face " + size) for e in ENCODINGS},
        **{f"{e}.pcd": pcd(CUBE, e).replace(b"POINTS 8", b"POINTS " + size) for e in ("ascii", "binary")},
        "packed.pcd": pcd(CUBE, "binary_compressed").replace(b"POINTS 8", b"POINTS " + size),
        "a.off": off(CUBE, QUADS).replace("8 6", f"{count} 6"),
        "a.stl": bytes(80) + struct.pack("<I", count),
        "a.pts": f"{count}\n{rows(CUBE)}",
    }


@pytest.mark.parametrize(("count", "message"), [(4 * 10**9, "past the limit"), (9 * 10**6, "promises")])
@pytest.mark.parametrize("name", claims(0))
def test_a_size_that_only_the_header_claims_costs_no_memory(name, count, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(name, claims(count)[name])
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()
