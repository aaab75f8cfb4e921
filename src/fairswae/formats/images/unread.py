"""Files that probably hold images but are not read as such, and what to do about them."""

from collections.abc import Iterable
from pathlib import PurePosixPath

UNPACK_ADVICE = "Save each image as a file, in a folder for its class, or pass the loaded data set to FromDataset"
#: By the ends of their names: what such files are, and the remedy.
_KINDS = {
    ("",): "without an extension. If they are images, end their names in .png or .jpg. Convert DICOM to PNG or TIFF",
    (".dcm", ".dicom", ".ima"): "in DICOM. Convert them to PNG or TIFF, with the window that you view them in",
    (".nii", ".nrrd", ".mha"): "of medical volumes. Save their slices as PNG or TIFF",
    (".tar", ".tgz", ".zip"): "packed as archives or shards. Unpack them into a folder for each class",
    (".parquet", ".arrow"): f"of tables, which may have the images stored inside them. {UNPACK_ADVICE}",
}


def unread_files(names: Iterable[str]) -> str:
    """Describe the commonest kind of such files among some, or return "" if there are none.

    >>> unread_files(["a.png", "b.nii.gz", "notes.txt"])
    '1 file, b.nii.gz, of medical volumes. Save their slices as PNG or TIFF'
    """
    found: dict[str, list[str]] = {}
    for name in names:
        suffix = PurePosixPath(name.lower().removesuffix(".gz")).suffix
        is_numbered = suffix[1:].isdecimal()  # as in the identifiers that name DICOM files
        for suffixes, kind in _KINDS.items():
            if ("" if is_numbered else suffix) in suffixes:
                found.setdefault(kind, []).append(name)
    if not found:
        return ""
    kind, own = max(found.items(), key=lambda item: len(item[1]))
    return f"{len(own):,} files, such as {own[0]}, {kind}" if own[1:] else f"1 file, {own[0]}, {kind}"


def but_only(names: Iterable[str]) -> str:
    """The end of a message that a folder has no images, given the files that it does have."""
    unread = unread_files(names)
    return f", but {unread}" if unread else ""
