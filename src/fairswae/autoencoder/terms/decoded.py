"""The reconstruction term."""

from collections.abc import Mapping

from torch import Tensor, nn

from fairswae._support.errors import InputError
from fairswae.autoencoder.terms.step import Step
from fairswae.parts import Context
from fairswae.sliced.terms import Term


class ReconstructionTerm(Term):
    """The mean of a loss over the reconstructed rows.

    Args:
        loss: The decoder's raw outputs and their targets → (N,) errors.
    """

    def __init__(self, loss: nn.Module) -> None:
        super().__init__()
        self.loss = loss

    def loss_terms(self, context: Context) -> Mapping[str, nn.Module]:
        return {"reconstruction": self}

    def forward(self, step: Step) -> Tensor:
        targets = step.local_targets
        outputs = step.decoded.outputs[: len(targets)]
        errors = self.row_errors(step, outputs, targets)
        if errors.shape != targets.shape[:1]:
            raise InputError(f"a reconstruction loss must give one error for each row, not shape {tuple(errors.shape)}")
        return step.decoded.reconstructed.gather(errors.to(outputs.dtype)).mean()

    def row_errors(self, step: Step, outputs: Tensor, targets: Tensor) -> Tensor:
        """Apply the loss.

        Args:
            step: The step, from which a subclass may take what other terms have computed.
            outputs: This rank's (n, ...) raw reconstructions.
            targets: What they should be.

        Returns:
            (n,) errors.
        """
        return self.loss(outputs, targets)
