"""What all Lightning modules here share: checkpoints, run folders, schedules, and running from a config."""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.training.checkpoints.saving import RunCheckpoints as RunCheckpoints
    from fairswae.training.optimizers import MuonAdamW as MuonAdamW
    from fairswae.training.runs.command import run as run
    from fairswae.training.runs.folders import Outcome as Outcome
    from fairswae.training.runs.objects import fit as fit
    from fairswae.training.schedules import Schedule as Schedule, WarmupDecay as WarmupDecay

__all__, __getattr__ = lazy_exports(__name__)
