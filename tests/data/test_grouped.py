import pytest
import torch
from torchvision.transforms import v2

from fairswae import InputError
from fairswae.data import Digits


def first_batch(**options):
    torch.manual_seed(0)
    return next(iter(Digits(batch_size=200, **options).train_dataloader()))


def test_transforms_change_each_training_image_by_chance_and_no_scored_one():
    flip = {"transforms": [v2.RandomHorizontalFlip()]}
    plain, changed = first_batch().inputs, first_batch(**flip).inputs
    kept, flipped = ((changed == images).flatten(1).all(1) for images in (plain, plain.flip(3)))
    assert (kept | flipped).all()
    assert 70 < flipped.sum() < 130
    assert torch.equal(first_batch(**flip).inputs, changed)
    assert Digits(**flip).digest("test") == Digits().digest("test")


def test_a_transform_that_changes_the_size_is_refused():
    with pytest.raises(InputError, match="must keep the shape"):
        first_batch(transforms=[v2.RandomCrop(20)])


def test_a_long_tail_thins_the_training_rows_geometrically_and_no_others():
    data = Digits(long_tail=36)
    data.setup()
    assert data.splits["train"].labels.bincount().tolist() == [round(360 * 36 ** (-k / 9)) for k in range(10)]
    assert all(data.digest(split) == Digits().digest(split) for split in ("val", "test"))


def test_without_balance_a_batch_has_the_classes_in_their_own_shares():
    assert first_batch(long_tail=36).labels.bincount().tolist() == [20] * 10
    counts = first_batch(long_tail=36, balance=False).labels.bincount(minlength=10)
    assert counts.sum() == 200
    assert counts[0] > 50
    assert counts[9] < 8
