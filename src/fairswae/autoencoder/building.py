"""Fitting a model to the shape of its data, and making its layers."""

from typing import TYPE_CHECKING, Any

import torch
from torch import nn

from fairswae.autoencoder import checks
from fairswae.autoencoder.domains import Vectors
from fairswae.autoencoder.losses import feature_maps
from fairswae.autoencoder.networks import Network, Shapes, VectorDecoder, VectorEncoder
from fairswae.autoencoder.reconstruction import BCEPlusL1, Reconstruction
from fairswae.data.vectors.columns import Columns
from fairswae.errors import require
from fairswae.seeding import seeded
from fairswae.training.task import works_on_copies

if TYPE_CHECKING:
    from fairswae.autoencoder.module import FairSWAE


def meet_data(model: "FairSWAE", data: Any, stage: str) -> None:
    """Take from a DataModule what the model was not given, and make any layers that it lacks."""
    if hasattr(data, "follow"):
        data.follow(model)
    model.image_shape, model.class_names = checks.agree_with_data(model.image_shape, model.class_names, data)
    if not model.is_built:
        model.target_names = model.target_names or getattr(data, "target_names", None)
        model.columns = getattr(data, "columns", None) if model.columns is None else model.columns
        require(
            not works_on_copies(model.trainer),
            "with this strategy the model must have its layers before fit: give it image_shape and class_names",
        )
        build(model)
    if stage != "fit":
        return
    if model.target is not None and "train" in getattr(data, "splits", ()):
        require(
            model.target_names or not data.target_names,
            "the data has a target, but the model has none. Leave out its image_shape, or give target_names",
        )
        counts = data.splits["train"].labels.bincount(minlength=len(model.class_names))
        model.group_sizes = (counts / counts.float().mean()).to(model.prior.anchor)
    if model.critic is not None and not model.critic.heads:
        require(not works_on_copies(model.trainer), "with this strategy a critic cannot be trained. Use ddp")
        build_critic(model)


def build_critic(model: "FairSWAE") -> None:
    """Make the critic's heads. Only training needs them, since their sizes may come from a pretrained network."""
    assert model.critic is not None
    with seeded(model.seed, "critic"), torch.no_grad():
        (maps,) = feature_maps(model, torch.zeros(1, *model.image_shape))
        model.critic.build([part.shape[1] for part in maps], len(model.class_names) if model.conditional else 1)


def build(model: "FairSWAE") -> None:
    """Make the layers of a model that knows its shape and its classes."""
    shape = model.image_shape
    require(len(shape) in (1, 3), f"image_shape must be (C, H, W), or (C,) for a table, got {shape}")
    if len(shape) == 1:
        _use_vectors(model)
    with seeded(model.seed, "weights"):
        code_scale = float(model.prior.sample(1000).std(0).mean())
        # The noise must not change with the seed, which a model that is being loaded does not know yet.
        with seeded("code scale"):
            model.code_scale = float(model.prior.sample(4000).float().std(0).mean())
        for network, own in zip((model.encoder, model.decoder), model.domain.shapes(shape), strict=True):
            shapes = Shapes(*(*own, 1, 1)[:3], model.prior.dim, len(model.class_names), code_scale)  # type: ignore[call-arg]
            if isinstance(network, Network) and not network.state_dict():
                network.build(shapes)
        checks.networks(model, *model.domain.shapes(shape), model.prior.dim)
        shapes = shapes._replace(code_scale=model.code_scale)
        if model.sampler is not None:
            model.sampler.build(shapes)
        if model.slicer is not None:
            model.slicer.build(model.prior.dim, model.code_scale)
        if model.target is not None and model.target_names:
            model.target.build(shapes, len(model.target_names))
    if model.channels_last:
        for layer in model.modules():
            if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d):
                layer.to(memory_format=torch.channels_last)
    model.is_built = True


def _use_vectors(model: "FairSWAE") -> None:
    (count,) = model.image_shape
    model.columns = Columns.plain(count) if model.columns is None else model.columns
    require(len(model.columns.names) == count, f"columns has {len(model.columns.names)} names, but a row has {count}")
    model.domain = Vectors(model.columns)
    for name, kind in (("encoder", VectorEncoder), ("decoder", VectorDecoder)):
        if name in model.defaulted:
            setattr(model, name, kind())
    loss = model.reconstruction
    require(not (model.swirl or model.jitter), "swirl and jitter are for images. For a table, set both to 0")
    require(model.critic is None, "a critic judges images, not the rows of a table")
    require(not isinstance(loss, BCEPlusL1), "BCEPlusL1 is for pixels. For a table, leave the reconstruction loss out")
    if isinstance(loss, Reconstruction):
        loss.output = nn.Identity().forward
