import random

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from PIL import Image
from torch.utils.data import Dataset, IterableDataset, TensorDataset
from torchvision.transforms.functional import center_crop, resize, rgb_to_grayscale

from fairswae import FairSWAE, InputError, load
from fairswae.data import FromDataset
from fairswae.data.images import from_dataset
from fairswae.data.sets import unit_range

PIXELS = torch.randint(256, (12, 3, 8, 10), dtype=torch.uint8, generator=torch.Generator().manual_seed(0))
GROUPS = [0, 1] * 6


class Noisy(Dataset):
    classes = ("cat", "dog")

    def __len__(self):
        return 40

    def __getitem__(self, index):
        return (torch.rand(1, 8, 8) + np.random.rand() + random.random()) / 3, index % 2


class Stream(IterableDataset):
    def __iter__(self):
        return zip(PIXELS, GROUPS, strict=True)


def scored(items, **options):
    data = FromDataset(items, test=items, **options)
    return data, next(iter(data.test_dataloader()))


FORMS = {
    "bytes": lambda x: x,
    "floats": lambda x: x / 255,
    "tensor with channels last": lambda x: x.permute(1, 2, 0).double() / 255,
    "array": lambda x: x.permute(1, 2, 0).numpy(),
    "array of ints": lambda x: x.numpy().astype(int),
    "16 bits": lambda x: (x.numpy().astype(int) * 257).astype(">u2"),
    "RGBA": lambda x: np.dstack([*x.numpy(), np.full((8, 10), 255, np.uint8)]),
    "PIL": lambda x: Image.fromarray(x.permute(1, 2, 0).numpy()),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("in_memory", [False, True])
def test_every_form_of_image_gives_the_same_batch(form, in_memory):
    _, batch = scored(list(zip(map(FORMS[form], PIXELS), GROUPS, strict=True)), in_memory=in_memory)
    torch.testing.assert_close(unit_range(batch.images), PIXELS / 255)


@pytest.mark.parametrize(
    ("groups", "given", "names", "labels"),
    [
        (["b", "a"], None, ["a", "b"], [1, 0]),
        (["b", "a"], ["b", "a"], ["b", "a"], [0, 1]),
        ([np.int64(10), torch.tensor([-1.0])], None, ["-1", "10"], [1, 0]),
        ([True, False], ["no", "yes"], ["no", "yes"], [1, 0]),
    ],
)
def test_groups_become_classes(groups, given, names, labels):
    data, batch = scored(list(zip(PIXELS, groups * 6, strict=True)), class_names=given)
    assert (data.class_names, batch.labels.tolist()) == (names, labels * 6)


def test_an_iterable_dataset_is_held_up_to_a_limit(monkeypatch):
    assert torch.equal(scored(Stream())[1].images, PIXELS)
    monkeypatch.setattr(from_dataset, "MAX_ITERABLE_BYTES", 5000)
    with pytest.raises(InputError, match="endless or too large"):
        scored(Stream())


def test_resizing_agrees_with_torchvision():
    images = PIXELS / 255
    _, batch = scored(TensorDataset(images, torch.tensor(GROUPS)), image_size=4, channels=1)
    torch.testing.assert_close(batch.images, resize(center_crop(rgb_to_grayscale(images), 8), 4), atol=1e-3, rtol=0)


def test_sizes_and_channels_can_be_mixed():
    data, batch = scored([(np.full((20, 9), 0.2), "a"), (Image.new("RGB", (9, 9), (51, 51, 51)), "b")] * 3)
    assert data.image_shape == (3, 9, 9)
    torch.testing.assert_close(batch.images, torch.full((6, 3, 9, 9), 0.2))


def test_random_transforms_vary_by_step_and_not_by_worker():
    def epochs(workers):
        loader = FromDataset(Noisy(), batch_size=8, num_workers=workers).train_dataloader()
        return torch.cat([batch.images for _ in range(2) for batch in loader])

    alone = epochs(0)
    assert len(alone.unique(dim=0)) == len(alone)
    assert torch.equal(alone, epochs(2))


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (PIXELS[0], "item 12 of the train dataset: expected a pair"),
        (("a.png", 0), "not a str"),
        ((PIXELS[0] / 128 - 1, 0), "Leave out any Normalize"),
        ((torch.full((8, 8), torch.nan), 0), "run from nan"),
        ((torch.zeros(5, 8, 8), 0), r"1 or 3 channels.*\(5, 8, 8\)"),
        ((PIXELS[0], 0.5), "one whole number or a name"),
        ((PIXELS[0], 2), "group 2 of the train dataset is not among class_names"),
    ],
)
def test_a_faulty_item_is_named(item, message):
    with pytest.raises(InputError, match=message):
        FromDataset([*Stream(), item], class_names=["a", "b"]).setup()


def test_fit_from_python_gives_a_checkpoint_that_loads_without_the_dataset():
    model, data = FairSWAE(score_samples=20), FromDataset(Noisy(), batch_size=8)
    trainer = Trainer(max_steps=2, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(model, data)
    trainer.save_checkpoint("model.ckpt")
    trainer.test(model, data, verbose=False)
    assert load("model.ckpt").class_names == model.scores["classes"] == ["cat", "dog"]
