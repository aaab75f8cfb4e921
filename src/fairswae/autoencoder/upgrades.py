"""Bringing a model that an earlier release pickled up to date."""

from typing import Any

from fairswae.autoencoder.codes.noise import FixedNoise
from fairswae.autoencoder.codes.swirl import Swirl


def upgrade(model: Any) -> None:
    """Give an unpickled `FairSWAE` the arguments and the parts that its release lacked."""
    if not hasattr(model, "aims"):  # release 0.2
        model.terms = None
        model.aims = None
        model.aim = 0.0

    vars(model).setdefault("noise_version", 1)  # up to release 0.3

    if not hasattr(model, "parts"):  # up to release 0.3, the model itself added the noise and the swirl
        model.parts = None
        model.backbone = None
        model.noise = None
        turns = vars(model).pop("turns")
        model.swirl_map = Swirl(turns) if turns else None
        model.fixed_noise = None
        if model.hiding is not None:
            model.hiding.sigma = model.code_noise
            model.hiding.limit = model.max_leak
        elif model.code_noise:
            model.fixed_noise = FixedNoise(model.code_noise).train(model.training)
        if model.is_built:
            model.link_parts()
