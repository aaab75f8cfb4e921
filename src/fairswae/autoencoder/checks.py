"""Checks on what an autoencoder is given, each with a message that says what to change."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from fairswae.distributed import rank_and_size
from fairswae.errors import InputError, require


@contextmanager
def evaluating(model: nn.Module) -> Iterator[None]:
    """Put a model in evaluation mode, then give each layer its own mode back."""
    modes = {layer: layer.training for layer in model.modules()}
    model.eval()
    try:
        yield
    finally:
        for layer, training in modes.items():
            layer.training = training


def codes(values: Tensor, dim: int) -> None:
    """Codes of the prior's size."""
    require(values.shape[1:] == (dim,), f"codes must have shape (N, {dim}), got {tuple(values.shape)}")


def agree_with_data(shape: tuple[int, ...], names: list[str], data: Any) -> tuple[tuple[int, ...], list[str]]:
    """The image shape and class names: the model's own, the DataModule's, or both if they are equal."""
    data_shape, data_names = (
        tuple(getattr(data, "row_shape", getattr(data, "image_shape", shape))),
        list(getattr(data, "class_names", names)),
    )
    require(
        data_shape and data_names,
        "give FairSWAE image_shape and class_names, or fit it on a DataModule from fairswae.data",
    )
    require(shape in ((), data_shape), f"the model takes images of shape {shape}, the data has {data_shape}")
    require(names in ([], data_names), f"the model has classes {names!s:.200}, the data has {data_names!s:.200}")
    return data_shape, data_names


def networks(model: nn.Module, shape: tuple[int, ...], rebuilt: tuple[int, ...], dim: int) -> None:
    """Try the networks on two blank inputs, so that a mismatch is named before training."""
    like, noun = next(model.parameters(), torch.zeros(())), "images" if shape[1:] else "features"
    try:
        with torch.no_grad(), evaluating(model):
            blank = like.new_zeros((2, *shape))
            found = tuple(model.get_submodule("encoder")(blank).shape[1:])
            require(found == (dim,), f"the encoder gives codes of shape {found}, but the prior has dim {dim}")
            found = tuple(model(blank, like.new_zeros(2, dtype=torch.long))[1].shape[1:])
            require(found == rebuilt, f"the decoder gives {noun} of shape {found}, but the data has {rebuilt}")
    except RuntimeError as error:
        reason = str(error).splitlines()[0]
        advice = "" if shape[1:] else ". A table needs VectorEncoder and VectorDecoder, as in --config table"
        raise InputError(
            f"the networks do not fit {noun} of shape {shape} and codes of {dim}: {reason}{advice}"
        ) from error


def batch_norm(model: nn.Module) -> None:
    """BatchNorm on a rank's share alone would make the result depend on the number of devices."""
    local = any(isinstance(layer, nn.BatchNorm1d | nn.BatchNorm2d | nn.BatchNorm3d) for layer in model.modules())
    require(
        not local or rank_and_size()[1] == 1,
        "a network uses BatchNorm on several devices: set --trainer.sync_batchnorm=true (GPUs), or use GroupNorm",
    )
