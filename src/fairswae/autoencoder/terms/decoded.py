"""The terms that judge what the decoder gives: its reconstructions, and its passing before a critic."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from fairswae._support.errors import InputError
from fairswae.autoencoder.terms.critic import Critic
from fairswae.autoencoder.terms.perceptual import Perceptual
from fairswae.autoencoder.terms.step import Step
from fairswae.autoencoder.terms.views import draw_views, viewed
from fairswae.sliced.terms import Term


class ReconstructionTerm(Term):
    """The mean of a loss over the rebuilt rows. A `critic` shares its features, which are most of a step."""

    def __init__(self, loss: nn.Module, critic: Critic | None = None) -> None:
        super().__init__()
        self.loss = loss
        self.critic = critic

    def forward(self, step: Step) -> Tensor:
        wanted = _wanted(step)
        outputs = step.decoded.outputs[: len(wanted)]
        if self.critic is not None and isinstance(self.loss, Perceptual):
            real, made = step.once(_maps, self.critic, self.loss)
            errors = self.loss.compare(outputs, wanted, [part[: len(wanted)] for part in made], real)
        else:
            errors = self.loss(outputs, wanted)
        if errors.shape != wanted.shape[:1]:
            raise InputError(f"a reconstruction loss must give one error for each row, not shape {tuple(errors.shape)}")
        return step.decoded.rebuilt.gather(errors.to(outputs.dtype)).mean()


class CriticTerm(Term):
    """The critic's own loss, on the features of the reconstruction `loss`. It moves the critic alone."""

    def __init__(self, critic: Critic, loss: nn.Module, weight: float = 1.0) -> None:
        super().__init__(weight)
        self.critic = critic
        self.loss = loss

    def forward(self, step: Step) -> Tensor:
        on_real, on_made, _ = step.once(_judgement, self.critic, self.loss)
        return step.decoded.rebuilt.gather(on_real.to(step.codes.dtype)).mean() + _mean_of_decoded(step, on_made)


class FoolingTerm(CriticTerm):
    """The decoder's loss for not passing as real. It leaves the critic as it is."""

    def forward(self, step: Step) -> Tensor:
        return _mean_of_decoded(step, step.once(_judgement, self.critic, self.loss)[2])


class ReadingTerm(CriticTerm):
    """The decoder's loss for images that the critic's reader takes for another class than the one asked for."""

    def forward(self, step: Step) -> Tensor:
        reader: Any = self.critic.reader
        made, labels = step.once(_maps, self.critic, self.loss)[1][-1], step.decoded.labels
        errors, drawn = _of_decoded(step, reader.misread(made, labels).to(step.codes.dtype)), step.decoded.rebuilt.count
        labels = _of_decoded(step, labels)
        loss = (reader.emphasis(labels) * errors).mean()
        if reader.training:
            reader.follow(errors[drawn:], labels[drawn:])
        return loss


def feature_maps(loss: nn.Module, *batches: Tensor) -> list[list[Tensor]]:
    """For each batch of images, what the critic looks at."""
    if isinstance(loss, Perceptual):
        return loss.maps(*batches)
    padding = (0, -batches[0].shape[3] % 8, 0, -batches[0].shape[2] % 8)  # the critic halves the image three times
    return [[functional.pad(4 * images - 2, padding)] for images in batches]


def _wanted(step: Step) -> Tensor:
    return step.decoded.rebuilt.of(step.own_inputs).to(step.decoded.outputs.dtype)


def _maps(step: Step, critic: Critic, loss: nn.Module) -> list[list[Tensor]]:
    """Of the real images, and of the made ones. An image and its reconstruction share a view."""
    real, made = _wanted(step), step.domain.copies(step.decoded.outputs)
    if not (critic.augment and critic.training):
        return feature_maps(loss, real, made)
    _, _, rebuilt, lenders = step.decoded
    views = torch.cat([draw_views(rows.count, critic.augment, made)[rows.places] for rows in (rebuilt, lenders)])
    sides = loss.sides(real) if isinstance(loss, Perceptual) else real.shape[2:]
    seen = [viewed(images, views[: len(images)], *sides).to(made.dtype) for images in (real, made)]
    return list(map(loss.features, seen)) if isinstance(loss, Perceptual) else feature_maps(loss, *seen)


def _judgement(step: Step, critic: Critic, loss: nn.Module) -> tuple[Tensor, Tensor, Tensor]:
    real, made = step.once(_maps, critic, loss)
    labels = step.decoded.labels
    return critic.losses(real, made, torch.cat([labels[: len(real[0])], labels]))


def _of_decoded(step: Step, values: Tensor) -> Tensor:
    """A value for each of the whole batch's reconstructions and then draws, from those of this rank."""
    _, _, rebuilt, lenders = step.decoded
    copies, draws = values.tensor_split([rebuilt.places.stop - rebuilt.places.start])
    return torch.cat([rebuilt.gather(copies), lenders.gather(draws)])


def _mean_of_decoded(step: Step, values: Tensor) -> Tensor:
    return _of_decoded(step, values.to(step.codes.dtype)).mean()
