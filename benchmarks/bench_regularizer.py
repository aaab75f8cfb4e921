"""The es-MFSWB term, forward and backward, on 10 classes of 100 codes, against a per-class loop over POT."""

from collections.abc import Callable

import torch
from torch import Tensor

from benchmarks.baselines import pot_costs
from benchmarks.measure import compare, in_new_process, peak_megabytes, timed
from fairswae import sliced_costs
from fairswae.objectives import ESMFSWB
from fairswae.sliced import RadialBall, RandomDirections, SpreadDirections

CLASSES, BATCH = 10, 1000


def make_codes(dim: int, device: torch.device) -> Tensor:
    """Codes as in the middle of training: each class covers the prior, but off centre."""
    offsets = 0.3 * RadialBall(dim).sample(CLASSES).repeat_interleave(BATCH // CLASSES, 0)
    return (RadialBall(dim).sample(BATCH) + offsets).to(device).requires_grad_()


def gradient(codes: Tensor, costs: Callable[[list[Tensor]], Tensor]) -> Tensor:
    return torch.autograd.grad(ESMFSWB()(costs(list(codes.chunk(CLASSES)))), codes)[0]


def sampled(engine: Callable[..., Tensor], codes: Tensor, count: int, seed: int) -> Tensor:
    """The paper's estimate: random directions and prior samples, which the seed fixes."""
    torch.manual_seed(seed)
    dim = codes.shape[1]
    prior, directions = RadialBall(dim).sample(BATCH).to(codes), RandomDirections(count)(dim).to(codes)
    return gradient(codes, lambda classes: engine(prior, classes, directions))


def identical_work(dim: int, device: torch.device) -> None:
    codes = make_codes(dim, device)
    prior, directions = RadialBall(dim).sample(BATCH).to(device), RandomDirections(1000)(dim, device=device)

    def step(engine: Callable[..., Tensor]) -> Tensor:
        return gradient(codes, lambda classes: engine(prior, classes, directions))

    expected = step(pot_costs)
    gap = float((step(sliced_costs) - expected).norm() / expected.norm())
    compare(
        f"Identical work, h = {dim}, 1000 directions (gradients differ by {gap:.0e})",
        timed(lambda: step(pot_costs), device, repeats=3, warmups=0),
        timed(lambda: step(sliced_costs), device, repeats=30),
    )


def better_method(device: torch.device) -> None:
    codes, prior = make_codes(2, device), RadialBall(2).to(device)

    def spread(directions: SpreadDirections) -> Tensor:
        return gradient(codes, lambda classes: prior.costs(classes, directions(2, device=device)))

    truth = spread(SpreadDirections(50_000))

    def error(estimates: list[Tensor]) -> str:
        return f"{(torch.stack(estimates) - truth).square().sum((1, 2)).mean().sqrt() / truth.norm():.1%}"

    # On equal inputs the engines agree, so the quick one measures the baseline's error.
    errors = error([sampled(sliced_costs, codes, 10_000, seed) for seed in range(8)])
    compare(
        f"Better method: the default (gradient error {error([spread(SpreadDirections()) for _ in range(8)])}) "
        f"against 10,000 random directions and a sampled prior ({errors})",
        timed(lambda: sampled(pot_costs, codes, 10_000, 0), device, repeats=2, warmups=0),
        timed(lambda: spread(SpreadDirections()), device, repeats=100),
    )


def extra_memory(engine: Callable[..., Tensor], device: torch.device) -> float:
    codes = make_codes(2, device)
    sampled(engine, codes, 10, 0)
    before = peak_megabytes(device)
    sampled(engine, codes, 10_000, 0)
    return peak_megabytes(device) - before


def run(device: torch.device) -> None:
    identical_work(2, device)
    identical_work(128, device)
    better_method(device)
    baseline = in_new_process(extra_memory, pot_costs, device)
    ours = sorted(in_new_process(extra_memory, sliced_costs, device) for _ in range(7))  # the allocator makes it vary
    print(f"Extra memory at 10,000 directions\n    baseline {baseline:.0f} MB", end="   ")
    print(f"ours {ours[3]:.0f} MB [{ours[0]:.0f}–{ours[-1]:.0f}]")
