"""The layout of StyleGAN's and EDM's tools: pictures in numbered batch folders, with their labels in a dataset.json."""

import json
import re
from pathlib import Path

from fairswae._support.errors import InputError
from fairswae._support.files import read_text

LABEL_FILE = "dataset.json"
MAX_BYTES = 2**30
#: The name of a folder that holds a thousand pictures of any classes.
BATCH_FOLDER = re.compile(r"0\d{4,}")


def read_labels(path: Path) -> dict[str, str] | None:
    """Each picture's class by its path, which is empty if the set has no labels. None for another kind of file."""
    try:
        labels = json.loads(read_text(path, MAX_BYTES))["labels"]
        pairs = [(name, label) for name, label in labels or ()]
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    if not all(isinstance(name, str) and isinstance(label, int | str) for name, label in pairs):
        raise InputError(f"the labels in {path.name} are not classes")
    return {name.replace("\\", "/"): str(label) for name, label in pairs}
