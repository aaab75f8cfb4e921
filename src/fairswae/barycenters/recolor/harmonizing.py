"""Recolouring a photo, from files to a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fairswae.barycenters.descent import Reduction
from fairswae.barycenters.recolor import color_map
from fairswae.barycenters.recolor.brightness import lit_like
from fairswae.barycenters.recolor.palettes import palette_of
from fairswae.barycenters.refinement import match
from fairswae.errors import require
from fairswae.file_names import check_outputs
from fairswae.formats.images import open_image
from fairswae.formats.photos import check_photo_format, save_photo, write_cube
from fairswae.progress import progress


class Harmonized(NamedTuple):
    """W₂² on the 0–255 scale, estimated from palettes: to each target before and after, and back to the source.

    With `keep_brightness`, the targets are first brought to the brightness of the source.
    """

    before: list[float]
    after: list[float]
    moved: float


def harmonize(
    source: str | Path,
    targets: Sequence[str | Path],
    output: str | Path,
    objective: Reduction | None = None,
    *,
    strength: float = 1.0,
    lut: str | Path | None = None,
    keep_brightness: bool = False,
) -> Harmonized:
    """Write the recoloured photo, its LUT, or both. The arguments are those of `fairswae harmonize`."""
    require(len(targets) > 1, "give a source and at least two targets. To match one photo, name it twice")
    require(0 <= strength <= 1, f"--strength must be from 0 to 1, got {strength:g}")
    require(lut is None or _is_cube(lut), f"cannot write {lut}: the name of a LUT must end in .cube")
    photo, lut = (None, output) if lut is None and _is_cube(output) else (output, lut)
    if photo is not None:
        check_photo_format(photo)
    check_outputs([name for name in (photo, lut) if name], [source, *targets])
    picture = open_image(source)
    if photo:
        check_photo_format(photo, picture)
    own = palette_of(picture, str(source))
    others = [palette_of(open_image(name), name) for name in progress(targets, "Reading", unit="file", leave=False)]
    if keep_brightness:  # or else the target that differs most in brightness would decide the colours alone
        others = [lit_like(other, own) for other in others]
    table = color_map.fit_table(own, others, objective, strength, show=True, keep_brightness=keep_brightness)
    picture = picture._replace(pixels=color_map.apply_table(table, picture.pixels, show=True))
    if photo:
        save_photo(photo, picture)
    if lut:
        write_cube(lut, table)
    moved, *after = (match(palette_of(picture), [own, *others]).distances * 255**2).tolist()
    return Harmonized((match(own, others).distances * 255**2).tolist(), after, moved)


def _is_cube(name: str | Path) -> bool:
    return Path(name).suffix.lower() == ".cube"
