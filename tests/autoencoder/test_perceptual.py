from pathlib import Path

import pytest
import torch
from photo_parts import write_network
from torch.nn import functional
from torch.testing import assert_close
from torchvision.transforms.v2.functional import normalize

from fairswae import InputError
from fairswae.autoencoder import Backbone, Critic, Perceptual
from fairswae.autoencoder.terms.classifier import AuxiliaryClassifier
from fairswae.autoencoder.terms.views import draw_views, viewed


def test_the_maps_are_the_networks_own_stages_and_it_has_no_weights_to_store():
    network, images, loss = write_network("network"), torch.rand(2, 3, 32, 40), Perceptual("network", size=32)
    inputs = normalize(images, [0.485, 0.456, 0.406], [0.229, 0.224, 0.225])
    first = network.layer1(network.maxpool(network.bn1(network.conv1(inputs)).relu()))
    stages = [first, network.layer2(first), network.layer3(network.layer2(first))]
    wanted = [functional.normalize(stage, dim=1) * stage.shape[1] ** 0.5 for stage in stages]
    assert_close(loss.backbone.resized_features(images)[0], wanted, rtol=0, atol=1e-3)
    assert not loss.state_dict()


def test_a_perfect_copy_costs_nothing_and_the_gradient_matches_finite_differences():
    write_network("network")
    loss, targets = Perceptual("network", size=16), torch.rand(2, 1, 4, 4, dtype=torch.float64)
    assert loss(targets.logit(), targets).max() < 1e-9
    loss.eval()
    assert torch.autograd.gradcheck(lambda x: loss(x, targets), torch.randn_like(targets).requires_grad_())


def test_offline_and_without_the_weights_it_says_how_to_get_them(monkeypatch, tmp_path):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    with pytest.raises(InputError, match=r"hf download timm/resnet34.a1_in1k --local-dir(.|\n)*image_folder"):
        Backbone("timm/resnet34.a1_in1k").features(torch.rand(1, 3, 8, 8))


def test_a_vision_transformer_is_refused_with_no_advice_to_download_it():
    Path("vit").mkdir()
    Path("vit/config.json").write_text('{"architectures": ["ViTModel"], "model_type": "vit"}')
    with pytest.raises(InputError, match="must be a convolutional network") as refusal:
        Backbone("vit").features(torch.rand(1, 3, 8, 8))
    assert "download" not in str(refusal.value)


@pytest.mark.parametrize(("size", "max_size", "seen"), [(8, 16, [16, 24]), (8, 64, [32, 48]), (48, 16, [48, 72])])
def test_the_backbone_sees_an_image_between_its_two_sizes(size, max_size, seen):
    assert Backbone(size=size, max_size=max_size).input_size(torch.zeros(1, 3, 32, 48)) == seen


def test_a_view_at_half_the_size_is_antialiased_and_a_close_up_stays_inside_the_image():
    images = torch.rand(1, 3, 16, 24, dtype=torch.float64)
    whole = draw_views(1, 0.0, images).abs()
    halved = functional.interpolate(images, (8, 12), mode="bilinear", antialias=True)
    assert_close(viewed(images, whole, 8, 12), halved)

    views = draw_views(2000, 0.0, images, max_zoom=2)
    sides = views[:, 0].exp()
    assert 0.45 < (sides == 1).double().mean() < 0.55
    assert 0.5 <= sides.min() < 0.51
    assert (views[:, 3:5].abs() + sides[:, None]).max() <= 1 + 1e-9


@pytest.mark.parametrize("maps", [1, 3])
def test_the_critic_learns_from_its_own_losses_alone_and_the_images_from_theirs(maps):
    critic, labels = Critic(width=4), torch.arange(5) % 2
    real, made = torch.rand(2, 3, 8, 16), torch.rand(3, 3, 8, 16, requires_grad=True)
    critic.build([3] * maps, classes=2)
    on_real, on_made, fooling = critic.eval().losses([real] * maps, [made] * maps, labels)
    scores = critic([made] * maps, labels[2:])
    assert_close(fooling, -sum(score.mean(1) for score in scores) / len(scores))
    fooling.sum().backward(retain_graph=True)
    assert made.grad.any()
    assert all(parameter.grad is None for parameter in critic.parameters())
    made.grad = None
    (on_real.sum() + on_made.sum()).backward()
    assert made.grad is None
    assert all(parameter.grad.any() for parameter in critic.parameters())


@pytest.mark.parametrize("sides", [(9, 14), (20, 17)])
def test_a_view_resamples_as_grid_sample_does(sides):
    images = torch.rand(30, 3, 9, 14, dtype=torch.float64)
    views = draw_views(30, 2.0, images)
    views[:, 5:8] = 0
    size, wide, tall, across, down, *_, side = views.T
    maps = torch.stack([(size + wide).exp() * side, 0 * size, across, 0 * size, (size + tall).exp(), down], 1)
    grid = functional.affine_grid(maps.view(-1, 2, 3), (30, 3, *sides), align_corners=False)
    wanted = functional.grid_sample(images, grid, padding_mode="reflection", align_corners=False)
    assert_close(viewed(images, views, *sides), wanted)
    assert set(side.tolist()) == {-1, 1}


def test_a_view_changes_saturation_contrast_and_brightness():
    images = torch.rand(1, 3, 4, 4)
    changed = [viewed(images, torch.tensor([[0.0] * 5 + own + [1]]), 4, 4) for own in (-torch.eye(3)).tolist()]
    wanted = [images.mean(1, keepdim=True).expand_as(images), images.mean().expand_as(images), images - 1]
    assert_close(changed, wanted)


def test_the_reader_learns_from_real_images_alone_and_leans_on_the_class_that_is_misread():
    reader, labels = AuxiliaryClassifier(4, 3), torch.arange(30) % 3
    real = torch.eye(4)[labels, :, None, None] + 0.1 * torch.randn(30, 4, 2, 2)
    optimizer = torch.optim.SGD(reader.parameters(), 0.5)
    for _ in range(20):
        reader.training_loss(real, labels).mean().backward()
        optimizer.step()
        optimizer.zero_grad()
    made = real[torch.where(labels == 2, 0, labels)].requires_grad_()  # the last class is drawn as the first
    errors = reader.decoder_loss(made, labels)
    errors.sum().backward()
    assert reader.labels.grad is None
    assert made.grad.any()
    reader.update_errors(errors.repeat(100), labels.repeat(100))  # so many draws at once must not overshoot
    assert_close(reader.errors, errors.detach().view(10, 3).mean(0))
    reader.update_errors(torch.tensor([torch.nan]), labels[:1])
    weights = reader.class_weights(torch.arange(3))
    assert weights.mean() == pytest.approx(1)
    assert weights[2] > 5 * weights[:2].max()
