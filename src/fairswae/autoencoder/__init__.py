"""The parts and the uses of `fairswae.FairSWAE`.

### Writing a part

A part overrides the stages of `Part` that it needs. Random numbers from torch's global generator are the same on
every device, and in a resumed run. A checkpoint stores a part as its class's name and arguments, so keep each argument
in an attribute of the same name. A part that cannot be stored so is passed in again: `load(path, encoder=MyEncoder())`.

Validation runs a term on each validation batch, in evaluation mode and on copies of its buffers. Those batches come in
the data's order, so one may lack a class. A batch for which a term gives NaN is left out of its mean.

An encoder or a decoder may be any module of fixed shapes. A decoder gives logits, and with `conditional = True` it
takes `(codes, labels)`. A reconstruction loss takes those raw outputs and the targets, and gives one error for each
row. Validation and best.ckpt follow that loss, but the score `rl` is always cross-entropy, so that runs compare.

`Backbone` loads any convolutional network of timm's. For another, define `load`, which returns a module from images
in [0, 1] to a list of feature maps.
"""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.autoencoder.backbones.backbone import Backbone as Backbone
    from fairswae.autoencoder.codes.learned_noise import LearnedNoise as LearnedNoise
    from fairswae.autoencoder.codes.noise import Noise as Noise, Posterior as Posterior
    from fairswae.autoencoder.codes.samplers import ClassMixture as ClassMixture, Sampler as Sampler
    from fairswae.autoencoder.domain import Domain as Domain
    from fairswae.autoencoder.inference.code_files import encode_files as encode_files
    from fairswae.autoencoder.inference.export import export_onnx as export_onnx, export_torch as export_torch
    from fairswae.autoencoder.inference.images import (
        write_reconstructions as write_reconstructions,
        write_samples as write_samples,
    )
    from fairswae.autoencoder.inference.translations import write_translations as write_translations
    from fairswae.autoencoder.terms.critic import Critic as Critic
    from fairswae.autoencoder.terms.layout import KeepLayout as KeepLayout
    from fairswae.autoencoder.terms.perceptual import Perceptual as Perceptual
    from fairswae.autoencoder.terms.reconstruction import BCE as BCE, L1 as L1, MSE as MSE, BCEPlusL1 as BCEPlusL1
    from fairswae.autoencoder.terms.rivals import MMD as MMD, Adversary as Adversary
    from fairswae.autoencoder.terms.step import Step as Step
    from fairswae.autoencoder.terms.target import TargetHead as TargetHead
    from fairswae.parts import Context as Context, Part as Part
    from fairswae.sliced.maps import InvertibleMap as InvertibleMap
    from fairswae.sliced.terms import Term as Term

__all__, __getattr__ = lazy_exports(__name__)
