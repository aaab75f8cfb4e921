import numpy as np
import pytest
import torch
from scipy import ndimage
from torch.testing import assert_close

from fairswae import FairSWAE, InputError
from fairswae.autoencoder.jitter import draw_maps, warped
from fairswae.data import Digits


@pytest.mark.parametrize("layout", [torch.contiguous_format, torch.channels_last])
def test_images_are_resampled_as_scipy_does(layout):
    images, maps = torch.rand(4, 3, 9, 14).contiguous(memory_format=layout), draw_maps(4, 0.3, 0)
    found, half = warped(images, maps), np.array([14, 9]) / 2
    assert found.stride() == images.stride()
    for image, (*linear, shift), moved in zip(images.numpy(), maps.mT.numpy(), found, strict=True):
        matrix = half[:, None] * np.transpose(linear) / half  # in pixels, with x first
        offset = half * shift + (half - 0.5) - matrix @ (half - 0.5)
        expected = ndimage.affine_transform(image[1].T, matrix, offset, order=1, mode="grid-constant").T
        np.testing.assert_allclose(moved[1], expected, atol=1e-5)


def test_the_maps_fill_their_range():
    changes = (draw_maps(2000, 0.2, 0) - torch.eye(2, 3)).abs().amax(0)
    assert_close(changes, torch.tensor([[0.2, 0.2, 0.12]] * 2), atol=1e-3, rtol=0)


@pytest.mark.parametrize("options", [{}, {"decoded_rows": 20}])
def test_only_the_encoder_sees_it_and_only_in_training(options):
    class Recording(torch.nn.Module):
        def forward(self, outputs, targets):
            wanted.append(targets)
            return outputs.flatten(1).mean(1)

    data, seen, wanted = Digits(batch_size=20), [], []
    batch = next(iter(data.train_dataloader()))
    shapes = {"image_shape": data.image_shape, "class_names": data.class_names}
    model = FairSWAE(jitter=0.2, reconstruction=Recording(), **shapes, **options)
    model.encoder.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    for number in (0, 0, 1):
        model.loss_parts(batch, number)
    model.encode(batch.inputs)
    assert [torch.equal(seen[0], other) for other in seen[1:]] == [True, False, False]
    for images in (*wanted, seen[-1]):
        assert torch.equal(images, batch.inputs / 255)


def test_too_much_is_refused():
    with pytest.raises(InputError, match=r"below 0\.5"):
        FairSWAE(jitter=0.5)
