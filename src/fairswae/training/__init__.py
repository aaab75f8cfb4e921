"""What all Lightning modules here share: checkpoints, run folders, schedules, and running from a config."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.training.from_config import Outcome, run
    from fairswae.training.optimizers import MuonAdamW
    from fairswae.training.saving import RunCheckpoints
    from fairswae.training.schedules import Schedule, WarmupDecay

__all__ = ["MuonAdamW", "Outcome", "RunCheckpoints", "Schedule", "WarmupDecay", "run"]

__getattr__ = lazy_exports(
    __name__,
    {
        "from_config": ["Outcome", "run"],
        "optimizers": ["MuonAdamW"],
        "saving": ["RunCheckpoints"],
        "schedules": ["Schedule", "WarmupDecay"],
    },
)
