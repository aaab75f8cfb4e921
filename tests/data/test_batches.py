import pytest
import torch
from hypothesis import given, strategies as st

from fairswae import InputError
from fairswae.data import Digits
from fairswae.data.balancing import BalancedSampler


def labels_of(sizes):
    labels = torch.arange(len(sizes)).repeat_interleave(torch.tensor(sizes))
    return labels[torch.randperm(len(labels))]


@given(st.lists(st.integers(1, 30), min_size=2, max_size=6), st.integers(2, 9))
def test_batches_are_balanced_and_use_every_image_equally_often(sizes, per_class):
    labels = labels_of(sizes)
    sampler = BalancedSampler(labels, per_class * len(sizes) + 1)
    batches = torch.stack([sampler.batch(0, number) for number in range(20)])
    assert (labels[batches] == torch.arange(len(sizes)).repeat_interleave(per_class)).all()
    uses = batches.flatten().bincount(minlength=len(labels))
    assert all(uses[labels == k].max() - uses[labels == k].min() <= 1 for k in range(len(sizes)))


def test_a_batch_depends_on_its_seed_and_number_alone():
    labels = labels_of([30, 11, 17])
    walked = BalancedSampler(labels, 12)
    tenth = [walked.batch(3, number) for number in range(10)][-1]
    assert torch.equal(BalancedSampler(labels, 12).batch(3, 9), tenth)
    assert not torch.equal(walked.batch(4, 9), tenth)


def test_many_classes_take_turns():
    labels = labels_of([5] * 50)
    sampler = BalancedSampler(labels, 24, classes_per_batch=8)
    batches = labels[torch.stack([sampler.batch(0, number) for number in range(60)])].view(60, 8, 3)
    assert (batches == batches[:, :, :1]).all()
    assert all(len(batch.unique()) == 8 for batch in batches)
    assert batches[:, :, 0].flatten().bincount(minlength=50).min() >= 7


def test_a_batch_too_small_for_the_classes_is_refused():
    with pytest.raises(InputError, match="too small for 10 classes"):
        Digits(batch_size=15).train_dataloader()


def test_the_embedded_splits_are_disjoint_and_stratified():
    data = Digits()
    images = {split: torch.cat([batch.images for batch in data.loader(split)]) for split in ("train", "val", "test")}
    assert len(torch.cat(list(images.values())).flatten(1).unique(dim=0)) == 5000
    counts = {split: set(part.labels.bincount().tolist()) for split, part in data.splits.items()}
    assert counts == {"train": {360}, "val": {40}, "test": {100}}


def test_each_epoch_draws_new_batches():
    loader = Digits().train_dataloader()
    assert not torch.equal(next(iter(loader)).images, next(iter(loader)).images)
