"""Point clouds and meshes on disk. Nothing here imports torch.

### Formats

These are read and written.

- PLY: text or either byte order, with points, polygons or triangle strips. It is written as binary doubles.
- OBJ and OFF, including COFF and ModelNet's OFF: points or polygons. Points are written.
- PCD: `ascii`, `binary` and `binary_compressed`. It is written in binary, as doubles where float32 would move a point.
- XYZ, PTS, CSV, TSV and TXT: a point on each line. Every digit is written.
- NPY: an (n, d) array, of which every column is a coordinate.

These are only read.

- STL: text or binary. Triangles beyond the stated count are read too.
- glTF and GLB: meshes and points, placed by their nodes. Compressed, quantised or sparse meshes and fans are refused.
  Buffers must lie in or below the file's folder, and no other file that a mesh names is opened.
- LAS and LAZ, with the `clouds` extra. Withheld points are dropped.
- PTX, with each scan moved by its matrix, and COLMAP's `points3D.txt`.

A mesh is sampled by area. A file whose faces use no more than half of its vertices counts as a cloud. Coordinates
keep the file's units and axes, and survey coordinates in the millions keep their millimetres when they are written.

### The columns of a text file

Text may have a title, a header, count lines, comments and empty rows, and the separators and decimal marks of any
table. The header decides which columns are the coordinates.

- If it names x, y and z, also as `Easting`, `N`, `Elevation`, `Ortho Height`, `RL` and the like, they are those.
- If it names only x and y, they are those two, unless another column could be the height.
- If it has other words, they are the two or three columns of numbers. The file is refused if there are more, or if
  they look like a map's, where northing may come first.
- Without a header they are the first three columns of numbers, unless the first looks like a point number or a time.

`columns` chooses them by name, or counted from 1. A survey of point, northing, easting and height needs `3,2,4`.

### Points that are dropped

`Cloud.dropped` counts these, and the commands warn of them. Infinities and truncated files are refused.

- Points with a NaN or an empty coordinate.
- Two or more points at exactly 0 0 0, which scanners write for a ray that did not return. Outside PTS files they are
  kept if other points repeat about as often. A lone point at the origin is kept, except in PTX.
- Heights such as -9999 that lie far below all others, which maps write for no data.

`keep_placeholders` keeps the last two kinds, except in PTX. They are never dropped from NPY files or meshes.

### Limits

A file has at most 1 GB, 10 million points and 20 million triangles. A line has at most 100,000 characters and 4096
columns, and a concave face 2000 corners.
"""

from fairswae.formats.clouds.reading import Cloud, read_cloud
from fairswae.formats.clouds.writing import write_cloud

__all__ = ["Cloud", "read_cloud", "write_cloud"]
