"""A made-up table. The group shows in a mean, a spread and a category, and the target is apart from it."""

import numpy as np
import pandas as pd


def people(count=600, seed=0):
    rng = np.random.default_rng(seed)
    second, skill = rng.random(count) < 0.4, rng.normal(size=count)
    return pd.DataFrame(
        {
            "id": [f"p{number:04}" for number in range(count)],
            "height": (165 + 12 * second + 5 * rng.normal(size=count)).round(1),
            "swing": (rng.normal(size=count) * (1 + 3 * second)).round(2),
            "skill": skill.round(2),
            "town": np.where(rng.random(count) < 0.2 + 0.6 * second, "Köln", "Genève"),
            "group": np.where(second, "b", "a"),
            "hired": np.where(skill + 0.3 * rng.normal(size=count) > 0, "yes", "no"),
        }
    )
