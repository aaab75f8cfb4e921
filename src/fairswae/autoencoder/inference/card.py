"""The model card: what the receiver of an exported model should know about it."""

from pathlib import PurePath
from typing import Any

from fairswae import __version__
from fairswae.config.specs import flatten

#: The lists by class in metrics.json, and their names on a card.
_BY_CLASS = {"latent_distances": "distance_to_prior", "class_rl": "rl", "class_unexplained": "unexplained"}


def model_card(model: Any) -> dict[str, Any]:
    """Describe a `FairSWAE` in plain data: its classes, its size, its training and its scores. No path is in it."""
    card = {
        "fairswae": __version__,
        "classes": model.class_names,
        "shape": list(model.image_shape),
        "knows_classes": model.knows_classes,
        "codes_from": model.sampler_name,
        "training": _training(model),
    }
    if not model.scores:
        return card | {"scores": None, "note": "These weights were not scored. Run `fairswae test`, and export again."}
    return card | _scores(model.scores)


def _training(model: Any) -> dict[str, Any]:
    header = model.header or model.run_config
    provenance = model.provenance()
    training = {"name": header.get("name")} | {key: provenance[key] for key in ("seed", "step", "finished")}

    specs = {"model": header.get("model") or model.spec(), "data": header.get("data"), "trainer": header.get("trainer")}
    settings = flatten(specs, name=lambda path: path.rpartition(".")[2])
    left_out = tuple(f"model.{name}" for name in model.found_in_data)
    for key, value in settings.items():
        if value is None or key.startswith(left_out):
            continue
        is_path = isinstance(value, str) and PurePath(value).is_absolute()
        training[key] = PurePath(value).name if is_path else value
    return training


def _scores(scores: dict[str, Any]) -> dict[str, Any]:
    overall = {key: value for key, value in scores.items() if isinstance(value, float)}
    columns = {title: scores[key] for key, title in _BY_CLASS.items() if scores.get(key)}
    by_class = {}
    for index, name in enumerate(scores["classes"]):
        by_class[name] = {title: values[index] for title, values in columns.items()}
    return {"scores": {"split": scores.get("split"), **overall}, "scores_by_class": by_class}
