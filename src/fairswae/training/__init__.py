"""What all Lightning modules here share: checkpoints, run folders, schedules and progress."""

from typing import TYPE_CHECKING

from fairswae._lazy import lazy_exports

if TYPE_CHECKING:
    from fairswae.training.optimizers import MuonAdamW
    from fairswae.training.saving import RunCheckpoints
    from fairswae.training.schedules import Schedule, WarmupDecay

__all__ = ["MuonAdamW", "RunCheckpoints", "Schedule", "WarmupDecay"]

__getattr__ = lazy_exports(
    __name__, {"optimizers": ["MuonAdamW"], "saving": ["RunCheckpoints"], "schedules": ["Schedule", "WarmupDecay"]}
)
