"""The terms that judge what the decoder gives: its reconstructions, and its passing before a critic."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from fairswae._support.errors import InputError
from fairswae.autoencoder.terms.critic import Critic
from fairswae.autoencoder.terms.perceptual import Perceptual
from fairswae.autoencoder.terms.step import Step
from fairswae.sliced.terms import Term


class ReconstructionTerm(Term):
    """The mean of a loss over the rebuilt rows. If `judged`, a critic shares its features, which are most of a step."""

    def __init__(self, loss: nn.Module, judged: bool = False) -> None:
        super().__init__()
        self.loss = loss
        self.judged = judged

    def forward(self, step: Step) -> Tensor:
        wanted = _wanted(step)
        outputs = step.decoded.outputs[: len(wanted)]
        if self.judged and isinstance(self.loss, Perceptual):
            real, made = step.once(_maps, self.loss)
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


def feature_maps(loss: nn.Module, *batches: Tensor) -> list[list[Tensor]]:
    """For each batch of images, what the critic looks at."""
    if isinstance(loss, Perceptual):
        return loss.maps(*batches)
    padding = (0, -batches[0].shape[3] % 8, 0, -batches[0].shape[2] % 8)  # the critic halves the image three times
    return [[functional.pad(4 * images - 2, padding)] for images in batches]


def _wanted(step: Step) -> Tensor:
    return step.decoded.rebuilt.of(step.own_inputs).to(step.decoded.outputs.dtype)


def _maps(step: Step, loss: nn.Module) -> list[list[Tensor]]:
    return feature_maps(loss, _wanted(step), step.domain.copies(step.decoded.outputs))


def _judgement(step: Step, critic: Critic, loss: nn.Module) -> tuple[Tensor, Tensor, Tensor]:
    real, made = step.once(_maps, loss)
    labels = step.decoded.labels
    return critic.losses(real, made, torch.cat([labels[: len(real[0])], labels]))


def _mean_of_decoded(step: Step, values: Tensor) -> Tensor:
    _, _, rebuilt, lenders = step.decoded
    copies, draws = values.to(step.codes.dtype).tensor_split([rebuilt.places.stop - rebuilt.places.start])
    return torch.cat([rebuilt.gather(copies), lenders.gather(draws)]).mean()
