"""Planning and running many runs. `fairswae study --help` shows a study file.

- `select` scores every setting on validation data, in validation/, and writes the means over the seeds to
  selection.json. A setting that collapsed, copies or lost a seed cannot win, and nothing is chosen among settings
  that were scored on other images. Any score that is better one way will do, and for tables `accuracy`, `r2` or `leak`.
- `plot` writes frontier.png, .pdf, .svg and .csv. Its bars are standard deviations over the seeds.
- `extends` adds to another study's `methods`, `settings`, `grid`, `evaluate` and `on_a_budget`, and replaces its
  other keys.
- A `budget` applies the settings under `on_a_budget`, times the last row, and gives all runs the same number of
  steps, which budget.json keeps for the next call.
- Classes of your own that a study names need no `allow`. When their files, the files that those import, or the
  training data have changed, the runs are done again, and the old ones move to outdated_N. Other settings need
  another output folder.
- A failed run is named, and the report has the rest.
- A study has at most 10,000 runs. One of more than 3,000 steps first times a few, to say how long it will take.
"""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.studies.running import run_study as run_study

__all__, __getattr__ = lazy_exports(__name__)
