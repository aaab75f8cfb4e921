"""A term that makes a translation keep the colours and the layout of its source."""

import math

from torch import Tensor
from torch.nn import functional

from fairswae._support.errors import require
from fairswae.autoencoder.terms.critic import Critic
from fairswae.autoencoder.terms.step import Step
from fairswae.parts import Context
from fairswae.sliced.terms import Term

#: The side, in pixels, of the squares whose mean colours are compared.
SQUARE = 16


class KeepLayout(Term):
    """The mean squared error between blurred translations and their blurred sources. It leaves fine detail free.

    The translations are those that the critic judges, so it needs a `Critic` with `draws` and `translations`.

    Args:
        weight: Higher keeps more of the source's colours, and lower lets a translation take those of its class.
    """

    in_validation = False

    def __init__(self, weight: float = 1.0) -> None:
        require(0 <= weight < math.inf, f"the weight of KeepLayout must be zero or more, got {weight}")
        super().__init__(weight)

    def unmet_needs(self, context: Context) -> list[str]:
        critic = context.find(Critic)
        if context.conditional and critic is not None and critic.translations:
            return []
        return ["KeepLayout needs a conditional decoder, and a critic with translations. Pass --model.terms=null"]

    def forward(self, step: Step) -> Tensor:
        decoded = step.decoded
        assert decoded.sources is not None
        sources = decoded.sources[decoded.generated.local]
        translations = step.domain.copies(decoded.outputs[len(step.local_targets) :])
        changes = translations - step.inputs[sources.clamp_min(0)]

        square = [min(SQUARE, side) for side in changes.shape[2:]]
        blurred = functional.avg_pool2d(changes, square, [max(side // 2, 1) for side in square])
        errors = blurred.square().mean((1, 2, 3)) * (sources >= 0)
        return decoded.generated.gather(errors).sum() / (decoded.sources >= 0).sum().clamp_min(1)
