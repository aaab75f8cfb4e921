"""The parts of a model, each of which declares its own life.

`FairSWAE` holds a list of parts, and calls the same methods on each. In the order of a run:

    link_parts              look up the other parts that this one works with
    build_layers            make layers, once the data's shapes are known
    build_training_layers   make those that need a download, which only training may do
    unmet_needs             say what is missing, so that training is refused
    reset_fit               forget what an earlier run fitted at its end
    loss_terms              add terms to each step's loss
    after_step              learn something outside the model's optimizer
    fit_to_codes            fit something to the final codes
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from torch import Tensor, nn

from fairswae._support.errors import InputError

T = TypeVar("T")


class Shapes(NamedTuple):
    """The sizes that a network or a part learns from the data and the prior. A table's rows have sides of 1."""

    channels: int
    height: int
    width: int
    #: h, the size of a latent code.
    latent_dim: int
    #: K, the number of classes.
    classes: int
    #: The standard deviation of one coordinate under the prior.
    code_scale: float = 1.0


@dataclass(frozen=True)
class Context:
    """What a part is told about the model that it is in.

    Attributes:
        shapes: The sizes of the decoder's output and of a code.
        conditional: Whether the decoder is given the class.
        members: The model's parts, its domain, its prior, and its backbone if it has one.
        seed: The run's seed.
        target_names: The classes of the data's target, or one name if it is a number, or none.
        class_sizes: (K,) training rows of each class over their mean, if the data has told them.
        progress: The share of the run's steps that are done, from 0 to 1.
        fair_weight: The weight of the fair term at this step, or None if the model has no such term.
        codes_are_maps: Whether a code has h numbers at each place of a grid, and not h in all.
    """

    shapes: Shapes
    conditional: bool
    members: Sequence[object]
    seed: int = 0
    target_names: Sequence[str] = ()
    class_sizes: Tensor | None = None
    progress: float = 1.0
    fair_weight: float | Tensor | None = None
    codes_are_maps: bool = False

    def warmed_up(self, warmup: float) -> float:
        """A factor that rises linearly from 0 to 1 over the first `warmup` share of the steps."""
        return min(self.progress / warmup, 1.0) if warmup else 1.0

    def find(self, kind: Callable[..., T]) -> T | None:
        """The model's first member of a class, such as `Prior` or `Backbone`, or None if it has none."""
        for member in self.members:
            if isinstance(member, kind):  # type: ignore[arg-type]
                return member  # type: ignore[return-value]
        return None

    def get(self, kind: Callable[..., T]) -> T:
        """The model's first member of a class. Without one, the model is refused."""
        member = self.find(kind)
        if member is None:
            raise InputError(f"a part of this model needs a {kind.__name__}, and the model has none")
        return member


class TrainingCodes(Protocol):
    """The latent codes of the training data under the final weights, alike on every rank."""

    def pooled(self) -> Tensor:
        """(N, h) codes of one more epoch of training batches, on the model's device."""

    def by_class(self) -> list[Tensor]:
        """For each class, the (n, h) codes of its training rows, on the CPU."""


class Part(nn.Module):
    """Base of all that can be added to a `FairSWAE`. A subclass overrides the methods that it needs.

    A part's parameters are trained by the model's optimizer. Its parameters and buffers are saved, resumed and
    carried into fine-tuning. Every method that draws random numbers is called with torch's generator seeded.

    Attributes:
        fitted_state: The starts of the names in its `state_dict` that are fitted when training ends, or `("",)`
            for all. Weight averaging leaves those alone, and fine-tuning starts them anew.
        auxiliary: Whether it is an opponent or a helper of training, as a discriminator is. If a fine-tuning run
            goes back towards its first weights, such a part does not.
        takes_maps: Whether it can be in a model whose latent code is a map, and not a vector.
    """

    fitted_state: tuple[str, ...] = ()
    auxiliary: bool = False
    takes_maps: bool = True

    def link_parts(self, context: Context) -> None:
        """Look up other members in the context, or raise `InputError` if the part cannot be in this model.

        A module that is assigned to an attribute would be saved twice, so keep one in a tuple.
        """

    def build_layers(self, context: Context) -> None:
        """Make layers and buffers. This runs once, before training or before a checkpoint is loaded."""

    def build_training_layers(self, context: Context) -> None:
        """Make the layers whose sizes come from the backbone. This runs before every fit, and may run repeatedly."""

    def unmet_needs(self, context: Context) -> list[str]:
        """One message for each thing that the part needs and the model lacks. With any, training is refused."""
        return []

    def make_callbacks(self) -> list[Any]:
        """Lightning callbacks that the part needs, for what the methods here do not cover."""
        return []

    def reset_fit(self) -> None:
        """Forget the `fitted_state`. This runs when training starts, since a finished run may be trained further."""

    def loss_terms(self, context: Context) -> Mapping[str, nn.Module]:
        """The terms that it adds to this step's loss, by the names that they are logged under."""
        return {}

    def adjust_fair_weight(self, weight: float | Tensor, context: Context) -> float | Tensor:
        """Change κ₂.

        Args:
            weight: κ₂ as the parts before this one have left it.
            context: The model.

        Returns:
            The weight to use, before warm-up and decay.
        """
        return weight

    def after_step(self, step: Any) -> None:
        """Learn from a training `Step`, after its backward pass. Gradients are off, and all ranks see the same step."""

    def meets_its_limits(self) -> bool:
        """Whether the present weights are acceptable. If not, any that are rank above them for `best.ckpt`."""
        return True

    def fit_to_codes(self, codes: TrainingCodes) -> None:
        """Fit the `fitted_state` when training ends, for the last weights and for each checkpoint that is kept."""

    def not_transferred(self, source: Mapping[str, Any], context: Context) -> tuple[str, ...]:
        """Name what does not survive fine-tuning.

        Args:
            source: The `FairSWAE` arguments of the run whose weights are taken, as plain data.
            context: The new model.

        Returns:
            The starts of the names in its `state_dict` that begin anew.
        """
        return self.fitted_state

    def overrides(self, method: Callable[..., Any]) -> bool:
        """Whether the part has its own version of a method of `Part`. If none has, the model skips that stage."""
        return getattr(type(self), method.__name__) is not method


def logged_name(module: nn.Module) -> str:
    """The name under which a term is logged, which is that of its class in snake case.

    >>> logged_name(nn.LayerNorm(1))
    'layer_norm'
    """
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(module).__name__).strip("_").lower()
