"""Choosing the images that the report shows of a candidate. None is picked for its looks."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from fairswae.data.balancing import permutation
from fairswae.data.images.chunks import CHUNK, Images
from fairswae.evaluation.measured import Measured
from fairswae.evaluation.protocol import Protocol
from fairswae.reports.comparison import Chart
from fairswae.reports.pictures import image_rows

COLUMNS, ROWS = 8, 10


def sample_pictures(protocol: Protocol, images: Images, measured: Measured, worst: str | None) -> dict[str, Chart]:
    """The class that is served worst, samples by class, and copies if there are any."""
    details, names, charts = measured.details, protocol.names, {}
    if worst is not None:
        rows = (protocol.labels == names.index(worst)).nonzero()[:COLUMNS, 0]
        pairs = [("real", protocol.real.take(rows)), ("nearest\ngenerated", _take(images, details["nearest"][rows]))]
        caption = f"Real images of “{worst}”, each above the generated image that is nearest to it."
        charts["worst_class"] = Chart(caption, partial(image_rows, pairs, f"Class {worst}"))
    if measured.scores["copies"]:
        shown = permutation(len(details["copies"]), "shown copies")[:COLUMNS].numpy()
        originals = protocol.copy_check.searched.take(torch.from_numpy(details["originals"][shown]))
        pairs = [("generated", _take(images, details["copies"][shown])), ("nearest\nreal", originals)]
        caption = "Generated images that count as copies, each above its original."
        charts["copies"] = Chart(caption, partial(image_rows, pairs, "Copies"))
    order = permutation(images.size, "shown samples").numpy()
    if "classified" in details:
        labels = list(range(min(len(names), ROWS)))
        if worst is not None and names.index(worst) not in labels:
            labels[-1] = names.index(worst)
        titles, chosen = (
            [names[k] for k in labels],
            [order[details["classified"][order] == k][:COLUMNS] for k in labels],
        )
        caption = "Generated images, chosen at random and sorted by the class that the classifier takes them for."
    else:
        titles, chosen, caption = ["generated"], [order[:COLUMNS]], "Generated images, chosen at random."
    if sum(map(len, chosen)):
        samples = _take(images, np.concatenate(chosen)).split([len(rows) for rows in chosen])
        charts["samples"] = Chart(caption, partial(image_rows, list(zip(titles, samples, strict=True)), "Samples"))
    return charts


def _take(images: Images, rows: np.ndarray) -> Tensor:
    """In one pass from front to back."""
    wanted, places = np.unique(rows, return_inverse=True)
    return torch.cat([images.take(chunk) for chunk in torch.from_numpy(wanted).split(CHUNK)])[places]
