"""The parts and the uses of `fairswae.FairSWAE`."""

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
