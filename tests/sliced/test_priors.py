import numpy as np
import pytest
import torch
from scipy import integrate, optimize, stats
from torch.testing import assert_close

from fairswae import InputError, sliced_costs
from fairswae.sliced import Gaussian, RadialBall, RandomDirections, SampledPrior, Sphere, UniformBall


def radial_disc_quantile(level):
    def cdf(t):  # of U · cos φ, in closed form
        return 0.5 + (np.arcsin(t) + t * np.arccosh(1 / abs(t)) if t else 0) / np.pi

    return optimize.brentq(lambda t: cdf(t) - level, -1, 1)


@pytest.mark.parametrize(
    ("prior", "quantile"),
    [
        (Gaussian(3), stats.norm.ppf),
        (Sphere(3), stats.uniform(-1, 2).ppf),
        (Sphere(2), stats.arcsine(-1, 2).ppf),
        (UniformBall(2), stats.semicircular.ppf),
        (UniformBall(48), stats.beta(24.5, 24.5, -1, 2).ppf),
        (RadialBall(2), radial_disc_quantile),
    ],
)
@pytest.mark.parametrize(("p", "tolerance"), [(2, 1e-7), (1, 1e-5)])
def test_exact_costs_equal_the_integral(prior, quantile, p, tolerance):
    codes = torch.randn(4, prior.dim, dtype=torch.float64)
    line = sorted(codes[:, 0].tolist())
    pieces = [integrate.quad(lambda u, i=i: abs(line[i] - quantile(u)) ** p, i / 4, (i + 1) / 4)[0] for i in range(4)]
    assert float(prior.costs([codes], torch.eye(prior.dim)[:1], p)) == pytest.approx(sum(pieces), rel=tolerance)


@pytest.mark.parametrize("kind", [RadialBall, UniformBall, Sphere, Gaussian])
@pytest.mark.parametrize("dim", [1, 2, 5, 48])
def test_exact_costs_are_the_limit_of_sampling(kind, dim):
    prior = kind(dim)
    codes, directions = [prior.sample(7) + 0.01, 2 * prior.sample(30)], 2 * RandomDirections(3)(dim)
    sampled = sliced_costs(prior.sample(100_000), codes, directions)
    assert_close(prior.costs(codes, directions), sampled, rtol=0.05, atol=0)


def test_the_papers_ball_has_a_uniform_radius():
    assert stats.kstest(RadialBall(2).sample(3000).norm(dim=1), "uniform").pvalue > 0.01
    assert stats.kstest(UniformBall(2).sample(3000).norm(dim=1) ** 2, "uniform").pvalue > 0.01


@pytest.mark.parametrize("prior", [RadialBall(exact=False), SampledPrior(lambda n: torch.rand(n, 2))])
def test_a_sampled_prior_meets_every_class_with_one_whole_draw(prior):
    codes = torch.randn(12, 2)
    torch.manual_seed(1)
    costs = prior.costs([codes, *codes.chunk(3)], torch.eye(2))
    torch.manual_seed(1)
    assert_close(costs, sliced_costs(prior.sample(12), [codes, *codes.chunk(3)], torch.eye(2)))


def test_a_table_first_used_in_inference_mode_can_train():
    prior, codes = Sphere(7), torch.randn(13, 7, requires_grad=True)
    with torch.inference_mode():
        prior.costs([codes], torch.eye(7), p=3)
    prior.costs([codes], torch.eye(7), p=3).sum().backward()
    assert codes.grad.any()


def test_wrong_sizes_are_named():
    with pytest.raises(InputError, match=r"drew \(4, 3\)"):
        SampledPrior(lambda n: torch.rand(n, 3), dim=2).sample(4)
    with pytest.raises(InputError, match="prior of dim 2"):
        RadialBall(2).costs([torch.rand(4, 3)], torch.eye(3))
