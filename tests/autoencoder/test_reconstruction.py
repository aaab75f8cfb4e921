import pytest
import torch
from helpers import TINY, scores
from torch.nn import functional
from torch.testing import assert_close

from fairswae import FairSWAE, InputError, load
from fairswae.autoencoder import L1, MSE
from fairswae.autoencoder.domain import Pixels
from fairswae.autoencoder.record import SplitRecord
from fairswae.data import Digits
from fairswae.data.loader import as_batch
from fairswae.training import run


@pytest.mark.parametrize(("loss", "theirs"), [(MSE(), functional.mse_loss), (L1(), functional.l1_loss)])
def test_a_shipped_loss_is_torchs_on_each_image(loss, theirs):
    logits, images = torch.randn(3, 2, 4, 4), torch.rand(3, 2, 4, 4)
    assert_close(loss(logits, images), torch.stack([*map(theirs, logits.sigmoid(), images)]))


def test_validation_follows_the_chosen_loss_and_rl_stays_cross_entropy(cli):
    cli("fit", *TINY, "--model.reconstruction=MSE", "--model.kappa1=0", "--model.kappa2=0", "--trainer.max_steps=60")
    folder = "checkpoints/quickstart/version_0"
    model, found = load(f"{folder}/best.ckpt"), run("validate", ckpt_path=f"{folder}/best.ckpt").scores
    images = torch.cat([batch.inputs for batch in Digits().loader("val")]) / 255
    copies = model.decode(model.encode(images))
    assert found["val/score"] == pytest.approx(float(functional.mse_loss(copies, images)), rel=1e-4)
    assert found["val/rl"] == pytest.approx(float(functional.binary_cross_entropy(copies, images)), rel=1e-4)
    assert not scores(folder)["collapsed"]


def test_a_sharp_model_with_a_high_rl_has_not_collapsed_but_the_mean_image_has():
    images, labels = (torch.rand(200, 1, 5, 5) < 0.5).float(), torch.arange(200) % 2
    sharp = 40 * (2 * images - 1) * torch.where(torch.rand_like(images) < 0.05, -1, 1)
    for logits, collapsed in [(sharp, False), (images.mean(0).logit().expand_as(images), True)]:
        record = SplitRecord(Pixels(), "ab", False, "unexplained")
        record.add(images, labels, torch.randn(200, 2), logits)
        record.merge()
        assert record.reconstruction["rl"] > 0.99 * record.reconstruction["rl_mean_image"]
        assert record.collapsed == collapsed


def test_a_loss_that_gives_one_number_for_the_batch_is_refused():
    model = FairSWAE(reconstruction=torch.nn.MSELoss(), image_shape=(1, 4, 4), class_names="ab")
    with pytest.raises(InputError, match="one error for each row"):
        model.loss_parts(as_batch((torch.rand(2, 1, 4, 4), torch.arange(2))))
