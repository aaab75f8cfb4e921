"""Learning-rate schedules. They hold no state, so a resumed run continues them exactly."""

from fairswae._support.errors import require


class Schedule:
    """Base of the schedules. A subclass defines `__call__`."""

    def __call__(self, step: int, steps: int) -> float:
        """The factor on the optimizer's learning rate at `step`, counted from 0, of `steps`."""
        raise NotImplementedError


class WarmupDecay(Schedule):
    """One cycle: a straight rise to the full rate, then a straight fall to zero.

    Args:
        warmup: The share of the steps spent rising.

    >>> [WarmupDecay(0.5)(step, 4) for step in range(4)]
    [0.5, 1.0, 1.0, 0.5]
    """

    def __init__(self, warmup: float = 0.05) -> None:
        require(0 <= warmup < 1, f"warmup is a share of the steps, from 0 to below 1, got {warmup}")
        self.warmup = warmup

    def __call__(self, step: int, steps: int) -> float:
        rise = (step + 1) / max(self.warmup * steps, 1)
        fall = (steps - step) / max((1 - self.warmup) * steps, 1)
        return max(0.0, min(rise, fall, 1.0))
