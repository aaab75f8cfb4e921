import numpy as np
import pytest
import scipy.linalg
import torch
from hypothesis import given, strategies as st
from torch import nn
from torch_fidelity.metric_fid import fid_features_to_statistics, fid_statistics_to_metric
from torch_fidelity.metric_kid import kid_features_to_metric
from torchmetrics.image.fid import FrechetInceptionDistance

from fairswae import InputError
from fairswae.metrics import frechet_distances, kernel_distances
from fairswae.metrics.frechet import fit_gaussian, gaussian_potentials

WIDTH = 48


def features(count, shift=0.0, rank=WIDTH):
    """Correlated and not negative, as pooled features are. Columns past `rank` are dead."""
    rows = (torch.randn(count, WIDTH) @ torch.randn(WIDTH, WIDTH) / 5 + shift).relu().double()
    return rows * (torch.arange(WIDTH) < rank)


def by_scipy(x, y):
    a, b = np.cov(x.T), np.cov(y.T)
    values = scipy.linalg.eigvals(a @ b)  # a newer SciPy's sqrtm gives NaN for a singular matrix
    return float((x.mean(0) - y.mean(0)).square().sum() + np.trace(a + b) - 2 * np.sqrt(values).real.sum())


def by_torch_fidelity(x, y):
    return fid_statistics_to_metric(*map(fid_features_to_statistics, (x, y)), False)["frechet_inception_distance"]


def by_torchmetrics(x, y):
    same = nn.Identity()
    same.num_features = WIDTH
    metric = FrechetInceptionDistance(same)
    metric.update(x, real=False)
    metric.update(y, real=True)
    return float(metric.compute())


@pytest.mark.parametrize("reference", [by_scipy, by_torch_fidelity, by_torchmetrics])
@pytest.mark.parametrize(("count", "rank"), [(300, WIDTH), (20, WIDTH), (300, 30)])
def test_values_equal_other_libraries_also_when_rank_deficient(reference, count, rank):
    generated = features(count, rank=rank)
    classes = [features(size, shift, rank) for size, shift in [(200, 0.1), (WIDTH, 0.3), (15, 0), (2, 1)]]
    expected = [reference(generated, rows) for rows in classes]
    assert frechet_distances(generated, classes).tolist() == pytest.approx(expected, rel=1e-4)


@given(st.integers(0, 1000), st.integers(2, 30), st.integers(2, 30), st.floats(1e-4, 1e4))
def test_the_distance_is_symmetric_scales_and_is_zero_to_itself(seed, n, m, scale):
    generator = np.random.default_rng(seed)
    x, y = generator.normal(size=(n, 12)), generator.normal(size=(m, 12))
    distance, to_itself = frechet_distances(x, [y, x]).tolist()
    assert 0 <= to_itself < 1e-9
    assert float(frechet_distances(y * scale, [x * scale])) == pytest.approx(distance * scale**2, rel=1e-6)


def test_half_precision_and_arrays_are_scored_in_float64_and_left_unchanged():
    x, y = features(60).half(), features(20).half()
    kept = y.double().numpy()
    found = frechet_distances(x, [y, kept, kept.tolist()])
    assert found.dtype == torch.float64
    assert found.tolist() == pytest.approx([by_scipy(x.double(), y.double())] * 3, rel=1e-5)
    assert np.array_equal(kept, y.double().numpy())


@pytest.mark.parametrize("count", [8, 200])
def test_potentials_are_the_derivative_by_each_samples_weight(count):
    x, y = features(150)[:, :12], features(count, 0.4)[:, :12]

    def distance(weights):
        spread = np.cov(y.T, aweights=weights, ddof=0) * count / (count - 1)
        overlap = np.sqrt(np.sort(np.linalg.eigvals(np.cov(x.T) @ spread).real)[::-1][: count - 1]).sum()
        offset = np.square(x.numpy().mean(0) - np.average(y, 0, weights)).sum()
        return offset + np.trace(spread) - 2 * overlap

    moves = 1e-4 * np.eye(count)[:8]
    slopes = np.array([(distance(1 + move) - distance(1 - move)) / 2e-4 * count for move in moves])
    found = gaussian_potentials(x, fit_gaussian(x), y, fit_gaussian(y))[1]
    assert (found - found.mean())[:8].tolist() == pytest.approx(slopes, abs=1e-4)


def test_kid_equals_torch_fidelity_on_the_same_subsets(monkeypatch):
    monkeypatch.setattr("fairswae.metrics.kernel.BLOCK", 16)
    x, y = features(90), features(70, 0.2)
    expected = kid_features_to_metric(x, y, kid_subsets=3, kid_subset_size=50, rng_seed=5, verbose=False)
    draws = np.random.RandomState(5)
    found = [kernel_distances(x[draws.choice(90, 50, False)], [y[draws.choice(70, 50, False)]]) for _ in range(3)]
    assert float(torch.cat(found).mean()) == pytest.approx(expected["kernel_inception_distance_mean"], rel=1e-9)


def test_small_samples_inflate_the_frechet_distance_but_not_the_kernel_distance():
    pairs = [(torch.randn(40, 8), [torch.randn(5, 8)]) for _ in range(300)]
    kernel = torch.cat([kernel_distances(*pair) for pair in pairs])
    assert abs(kernel.mean()) < 3 * kernel.std() / 300**0.5
    assert min(frechet_distances(*pair) for pair in pairs) > 1


@pytest.mark.parametrize("score", [frechet_distances, kernel_distances])
@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ([], "no class"),
        ([torch.ones(1, 3)], "two samples"),
        ([torch.ones(4, 2)], "2 features, not 3"),
        ([torch.ones(4, 3), torch.full((4, 3), torch.nan)], "class 1 hold NaN"),
    ],
)
def test_bad_features_are_named(score, classes, message):
    with pytest.raises(InputError, match=message):
        score(torch.ones(4, 3), classes)
