"""What scanners and photogrammetry write: LAS and LAZ, PTX, and COLMAP's points."""

import io
import re

import numpy as np

from fairswae._support.errors import InputError, import_extra, require
from fairswae.formats.clouds.geometry import Geometry, Points, claimed, require_all
from fairswae.formats.clouds.text import Text, is_index, spread

_PTX_HEADER = 10
#: What maps and rasters put where they have no height.
_NO_DATA = (-9999, -99999, -999999, -32767, -32768)


def read_las(content: bytes) -> Geometry:
    """LAS or LAZ, in the file's own units. Points that it marks as withheld count as missing."""
    require(content.startswith(b"LASF") and len(content) >= 227, "it has no complete LAS header")
    laspy = import_extra("laspy", "clouds", "LAS and LAZ need")
    claimed(int.from_bytes(content[100:104], "little"), "header records", len(content) // 54)
    require(int.from_bytes(content[96:100], "little") <= len(content), "the file is truncated: it ends in its header")
    try:
        with laspy.open(io.BytesIO(content), read_evlrs=False, laz_backend=laspy.LazBackend.Lazrs) as file:
            header, count = file.header, claimed(file.header.point_count)
            if header.are_points_compressed:
                import_extra("lazrs", "clouds", "LAZ needs")
                _check_chunk_table(content, header.offset_to_point_data)
            else:
                trailers = (header.start_of_first_evlr, header.start_of_waveform_data_packet_record)
                end = min([len(content.rstrip(b"\0")) + header.point_format.size - 1, *filter(None, trailers)])
                held = (min(end, len(content)) - header.offset_to_point_data) // header.point_format.size
                room = (len(content) - header.offset_to_point_data) // header.point_format.size
                require_all(max(held, min(room, count)), count, "points")
            chunks = [
                np.where(np.array(chunk.withheld, bool)[:, None], np.nan, np.stack([chunk.x, chunk.y, chunk.z], 1))
                for chunk in file.chunk_iterator(2**16)
            ]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # what the decompressor raises when it panics is no Exception
        raise InputError(f"its LAS data is damaged: {error!s:.200}") from error
    return Geometry(np.concatenate([np.empty((0, 3)), *chunks]))


def _check_chunk_table(content: bytes, start: int) -> None:
    """The decompressor makes room for as many chunks as the file claims, and ends the process if it cannot."""
    place = int.from_bytes(content[start : start + 8], "little", signed=True)
    place = int.from_bytes(content[-8:], "little", signed=True) if place == -1 else place
    require(start < place <= len(content) - 8, "its LAZ data is truncated or damaged")
    claimed(int.from_bytes(content[place + 4 : place + 8], "little"), "compressed chunks", len(content))


def read_ptx(content: bytes) -> Geometry:
    """One scan after another, each moved into place by its matrix. A ray that did not return is 0 0 0."""
    text = Text(content)
    scans, start, total = [], 0, 0
    while start < len(text.lines):
        header = text.lines[start : start + _PTX_HEADER]
        if len(header) < _PTX_HEADER or not all(is_index(line.strip()) for line in header[:2]):
            text.refuse(header[0], "does not start a scan's ten lines of header")
        count = claimed(int(header[0]) * int(header[1]))
        total, start = claimed(total + count), start + _PTX_HEADER + count
        rows = text.lines[start - count : start]
        require_all(len(rows), count, "points")
        points, matrix = text.numbers(rows, range(3)), text.numbers(header[6:], range(4), 4)
        scans.append(np.where(points.any(1, keepdims=True), points @ matrix[:3, :3] + matrix[3, :3], np.nan))
    return Geometry(np.concatenate([np.empty((0, 3)), *scans]))


def colmap_points(text: Text) -> Points | None:
    """Those of a points3D.txt, whose rows end in lists of any length. None for another kind of table."""
    rows = [line.split() for line in spread(text.lines)]
    fitting = all(len(row) >= 8 and len(row) % 2 == 0 and all(map(is_index, row[:1] + row[4:7])) for row in rows)
    if not fitting or not ("POINT3D_ID" in text.whole[:1000].upper() or len(set(map(len, rows))) > 1):
        return None
    if stated := re.search(r"^# Number of points: (\d{1,18})\b", text.whole[:1000], re.M):
        require_all(len(text.lines), int(stated[1]), "points")
    claimed(len(text.lines))
    return text.numbers([" ".join(line.split()[:8]) for line in text.lines], range(1, 4), 8)


def placeholders(points: Points, scan: bool) -> dict[str, np.ndarray]:
    """Rows that stand for a measurement that failed, by a description. In a `scan`, repeated zeros always do."""
    if points.shape[1] != 3:
        return {}
    found = {}
    zeros, heights = np.asarray(~points.any(1)), points[:, 2]
    if 1 < zeros.sum() < len(points) and (scan or _stands_out(points[~zeros], int(zeros.sum()))):
        found["at 0 0 0, which scanners write for a missed return"] = zeros
    blank = np.isin(heights, _NO_DATA) | (abs(heights + 3.4028e38) < 1e35)
    real = heights[~blank & np.isfinite(heights)]
    if blank.any() and len(real) > 7 and heights[blank].max() < real.min() - np.ptp(real):
        found[f"at a height of {heights[blank][0]:g}, which stands for no data"] = blank
    return found


def _stands_out(others: Points, repeats: int) -> bool:
    """Rounded or resampled points repeat everywhere, and not at the origin alone."""
    counts = np.unique(others[np.isfinite(others).all(1)][:100_000], axis=0, return_counts=True)[1]
    return len(counts) > 7 and (counts.max() == 1 or repeats > 4 * counts.max())
