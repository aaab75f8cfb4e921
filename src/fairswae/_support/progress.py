"""Progress bars, on standard error."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm.auto import tqdm


def progress(items: Iterable[Any] | None, label: str, **options: Any) -> tqdm:
    """A bar with the time left. Quick work shows none, and a log file gets an update every 30 seconds."""
    pace = 0.3 if sys.stderr.isatty() else 30.0
    defaults = {"mininterval": pace, "maxinterval": 2 * pace, "delay": min(pace, 2), "smoothing": 0.05}
    return tqdm(items, desc=label, dynamic_ncols=True, **defaults | options)
