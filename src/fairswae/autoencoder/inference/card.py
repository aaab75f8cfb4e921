"""What the receiver of an exported model should know about it."""

from pathlib import PurePath
from typing import Any

from fairswae import __version__
from fairswae.autoencoder.model import Autoencoder
from fairswae.config.specs import flatten

_BY_CLASS = {"latent_distances": "distance_to_prior", "class_rl": "rl", "class_unexplained": "unexplained"}


def model_card(model: Autoencoder) -> dict[str, Any]:
    """Its classes, its size, how it was trained and its final scores, as plain data. No path is in it."""
    scores, header = getattr(model, "scores", {}), getattr(model, "header", None) or getattr(model, "run_config", {})
    card: dict[str, Any] = {"fairswae": __version__, "classes": model.class_names, "shape": list(model.image_shape)}
    card |= {"knows_classes": model.knows_classes, "codes_from": model.sampler_name}
    if hasattr(model, "spec"):
        parts = {"model": model.spec(), "data": header.get("data"), "trainer": header.get("trainer")}  # type: ignore[operator]
        settings = flatten(parts, name=lambda path: path.rpartition(".")[2])
        left_out = tuple(f"model.{name}" for name in model.found_in_data)  # type: ignore[union-attr]
        origin = model.provenance()  # type: ignore[operator]
        card["training"] = {"name": header.get("name")} | {key: origin[key] for key in ("seed", "step", "finished")}
        card["training"] |= {
            key: PurePath(value).name if isinstance(value, str) and PurePath(value).is_absolute() else value
            for key, value in settings.items()
            if value is not None and not key.startswith(left_out)
        }
    if not scores:
        return card | {"scores": None, "note": "These weights were not scored. Run `fairswae test`, and export again."}
    columns = {title: scores[key] for key, title in _BY_CLASS.items() if scores.get(key)}
    by_class = {name: {key: own[i] for key, own in columns.items()} for i, name in enumerate(scores["classes"])}
    overall = {key: value for key, value in scores.items() if isinstance(value, float)}
    return card | {"scores": {"split": scores.get("split"), **overall}, "scores_by_class": by_class}
