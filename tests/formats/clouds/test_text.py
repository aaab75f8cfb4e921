"""Text clouds as people really save them."""

from pathlib import Path

import numpy as np
import pytest
from cloud_files import SAMPLES, rows
from hypothesis import given, strategies as st
from numpy.testing import assert_array_equal

from fairswae import InputError
from fairswae.data.clouds import read_cloud

POINTS = np.array([[1.5, -2.25, 3.125], [0.5, 4.0, -6.75], [1234.5, 0.001, 7.0], [-8.5, 9.25, 1e-7], [2.0, 3.5, 4.5]])
PLAIN, COMMAS, SEMICOLONS = (rows(POINTS, separator) for separator in " ,;")
NAMES = [[name, *point] for name, point in zip(["a", "b c", "d", "é", "f"], POINTS, strict=True)]


def read(content, name="a.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_cloud(name)


FORMS = {  # S3
    "normals and colours": rows(np.c_[POINTS, POINTS / 9, np.full((5, 3), 255)]),
    "count": f"5\n{PLAIN}",
    "two scans": f"2\n{rows(POINTS[:2])}3\n{rows(POINTS[2:])}",
    "count and comment": f"5\nframe 1 at 0.25 s\n{PLAIN}",
    "molecule": "5\nwater\n" + rows(["C", *point] for point in POINTS),
    "reordered": "Z,red,X,Y\n" + rows([[z, 9, x, y] for x, y, z in POINTS], ","),
    "units": 'id,"X (m)",Y [m],z_m\n' + rows(np.c_[range(5), POINTS], ","),
    "normals first": "nx ny nz x y z\n" + rows(np.c_[POINTS / 9, POINTS]),
    "survey": "Point,Northing,Easting,Elevation\n" + rows(np.c_[range(5), POINTS[:, [1, 0, 2]]], ","),
    "CloudCompare": f"//X,Y,Z\n5\n{COMMAS}",
    "NumPy": "# id x y z\n" + rows(np.c_[range(5), POINTS]),
    "pandas": ",0,1,2\n" + rows([[index, *point] for index, point in enumerate(POINTS)], ","),
    "pandas without index": f"0,1,2\n{COMMAS}",
    "R": '"","x","y","z"\n' + rows([[f'"{index}"', *point] for index, point in enumerate(POINTS)], ","),
    "R table": '"x" "y" "z"\n' + rows([[f'"{index + 1}"', *point] for index, point in enumerate(POINTS)]),
    "names": "name,x,y,z\n" + rows(NAMES, ","),
    "names and tabs": "name\tx\ty\tz\n" + rows(NAMES, "\t"),
    "a note on some rows": "x,y,z,note\n" + COMMAS.replace("\n", ",kerb\n", 1),
    "a note on a late row": "x,y,z,note\n" + COMMAS[:-1].replace("\n", ",\n") + ",kerb 2\n",
    "an open quote": "x,y,z,note\n" + COMMAS.replace("\n", ',"kerb\n'),
    "a name last": "id,z,y,x,name\n" + rows([[7, z, y, x, "tree"] for x, y, z in POINTS], ","),
    "a name last, after spaces": "id z y x name\n" + rows([[7, z, y, x, "tree"] for x, y, z in POINTS]),
    "an unused last column": "id,z,y,x,note\n" + rows([[7, z, y, x] for x, y, z in POINTS], ","),
    "many words": "x,y,z,a,b,c,d,e\n" + COMMAS.replace("\n", ",p,q,r,s,t\n"),
    "quoted": rows([[f'"{value}"' for value in point] for point in POINTS], ","),
    "quoted decimal commas": rows([[f'"{value}"'.replace(".", ",") for value in point] for point in POINTS], ","),
    "a title in a spreadsheet": f"Report,,\n,,\n{COMMAS}",
    "Excel's hint": f"sep=;\nx;y;z\n{SEMICOLONS}",
    "trailing separators": COMMAS.replace("\n", ",,\n"),
    "an empty first column": ",x,y,z\n" + "".join(f",{line}\n" for line in COMMAS.split()),
    "padding": rows(POINTS, " ,  "),
    "aligned": "".join(f"{x:12}\t{y:12} {z:12}\n" for x, y, z in POINTS),
    "thousands": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "typeset minus": PLAIN.replace(" -", " −"),
    "Fortran": rows([[f"{value:.6E}".replace("E", "D") for value in point] for point in POINTS]),
    "no last newline": PLAIN.rstrip(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_points(form):
    assert_array_equal(read(FORMS[form]).points, POINTS)


TITLES = [
    "",
    "Relevé du pont",
    "Scan 12 2024",
    "Site 4, day 2, 2024",
    "2024 03 12 survey of x y z",
    "# 1 2 3",
    "Run;3;4",
]


@pytest.mark.parametrize("title", TITLES)
@pytest.mark.parametrize("style", [" .", ",.", ";.", "\t.", "|.", " ,", ";,", "\t,"])
@pytest.mark.parametrize("header", ["", "xyz", "XYZ"])
def test_titles_separators_and_decimal_commas(title, style, header):  # S3
    separator, decimal = style
    body = rows(POINTS, separator).replace(".", decimal).replace("\n", f"\n{separator * 2}\n\n", 2)
    assert_array_equal(read(f"{title}\n{separator.join(header)}\n{body}".encode("cp1252")).points, POINTS)


@pytest.mark.parametrize("name", ["text.ply", "a.off", "a.obj", "text.stl", "ascii.pcd", "a.xyz", "a.pts", "a.csv"])
def test_every_text_format_in_every_encoding(name):
    text, expected = SAMPLES[name].decode(), read(SAMPLES[name], name).points
    saved = [text.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")]
    saved += [text.replace("\n", newline) for newline in ("\r\n", "\r", "\n\n", " \r\r\n")]
    saved += [text.upper(), text.lower(), text.replace(" ", "\t"), f"# relevé\n{text}".encode("cp1252")]
    saved += [text.replace(".", ","), f"My scan\n{text}"]
    for content in saved:
        assert_array_equal(read(content, f"é {name.upper()}").points, expected, err_msg=repr(content[:60]))


@pytest.mark.parametrize("missing", ["nan", "NaN", "", "NA", "#N/A", "-nan(ind)", "1.#QNAN"])
@pytest.mark.parametrize("row", ["{0},1.5,2.5\n", "1.5,{0},{0}\n"])
def test_missing_values_are_dropped_and_counted(missing, row):
    cloud = read("x,y,z\n" + row.format(missing) + COMMAS + row.format(missing))
    assert_array_equal(cloud.points, POINTS)
    assert cloud.dropped == 2


def test_a_header_does_not_outvote_a_single_point():
    assert read("My scan\nx;y;z\n1,5;2;3\n").points.tolist() == [[1.5, 2, 3]]


def test_a_column_that_is_filled_only_late_is_passed_over():
    cloud = read("x,y,z,note\n" + "1.5,2,3,\n" * 200 + "4.5,5,6,kerb\n")
    assert cloud.points.tolist() == [[1.5, 2, 3]] * 200 + [[4.5, 5, 6]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,z\n1,5,2,25,3,5\n4,5,5,5,6,5\n", "both as separators and as decimal marks"),
        ("1,5,2,05,3,5\n4,5,5,5,6,5\n", "both as separators and as decimal marks"),
        ("1,234\t2,345\t3,456\n", "decimals or thousands"),
        ("1,5;2;3\n1.5;2;3\n", "line 2.*one decimal mark"),
        ("0 1 2\n3 4 5\n1 2", "line 3.*truncated"),
        (f"6\n{PLAIN}", "truncated"),
        (f"4\n{PLAIN}", "promises 4 points but holds 5"),
        (f"{PLAIN}1.5 2.x 3\n", "line 6.*'2.x'"),
        (f"1.5 2.x 3.5\n{PLAIN}", "line 1.*'2.x'"),
        (f"l.5 2.5 3.5\n{PLAIN}", "line 1.*'l.5'"),
        (f"x,y,z\n1.x,2.x,3.5\n{COMMAS}", "line 2.*'1.x'"),
        (f"x,y,z\nabout 1,2,3\n{COMMAS}", "line 2.*'about 1'"),
        (f"{PLAIN}1.5 2.5. 3\n", "line 6.*'2.5.'"),
        (f"{COMMAS}#DIV/0!,1,2\n", "line 6.*DIV/0"),
        (rows(np.c_[range(5), POINTS]), "row number"),
        (rows([*NAMES, ["Total", *POINTS.sum(0)]], ","), "line 6.*sum up"),
        (f"x,x,y\n{COMMAS}", "more than one column"),
        ("x,y,z\n", "no points"),
        ("1 " * 60_000, "past the limit"),
        ("1 " * 5_000, "past the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_an_unclear_file_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@given(
    st.lists(st.tuples(*[st.floats(-1e15, 1e15)] * 3), min_size=1, max_size=6),
    st.sampled_from([" .", ",.", ";.", "\t.", ";,"]),
)
def test_any_numbers_are_read_exactly(points, style):
    header = style[0].join("xyz") + "\n"  # without it, some would look like a survey's point numbers
    assert_array_equal(read(header + rows(points, style[0]).replace(".", style[1])).points, points)
    points = [(0.5, 0.0, 0.0), *points]  # a fraction is no point number
    assert_array_equal(read(rows(points, style[0]).replace(".", style[1])).points, points)
