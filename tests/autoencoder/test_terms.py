import shutil
from pathlib import Path

import pytest
import torch
from helpers import ROOT, TINY, scores, weights
from lightning.pytorch import Trainer
from own_terms import Apart, Everything, fitted, tiny, with_own_terms
from ranks import on_two_ranks
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn
from torch.testing import assert_close

from fairswae import FairLoss, FairSWAE, InputError, load
from fairswae.autoencoder import MSE, Domain, Sampler
from fairswae.data import Digits, GroupedData, TensorImages
from fairswae.data.loader import as_batch
from fairswae.evaluation import evaluate
from fairswae.objectives import SWB
from fairswae.sliced import Directions, Gaussian, RandomFeatures

RUN = Path("checkpoints/quickstart/version_0")
SHAPES = {"image_shape": (3, 8, 12), "class_names": "abc"}
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "accelerator": "cpu"}


class Of(nn.Module):
    def __init__(self, function, weight=1.0):
        super().__init__()
        self.function, self.weight = function, weight

    def forward(self, step):
        return self.function(step)


def batch():
    return as_batch((torch.rand(12, 3, 8, 12), torch.arange(12) % 3))


def test_a_term_is_added_at_its_weight_and_logged_without_it():
    data, plain, more = (
        batch(),
        tiny(**SHAPES),
        tiny(terms=[Apart(), Of(lambda s: s.codes.sum(), 3), Apart()], **SHAPES),
    )
    before, after, codes = plain.loss_parts(data), more.loss_parts(data), plain.encode(data.inputs)
    apart = (codes[1::3, 0].mean() - torch.cat([codes[::3, 0], codes[2::3, 0]]).mean() - 1) ** 2
    assert_close([after[name] for name in ("apart", "apart_2", "of")], [apart, apart, codes.sum()])
    assert_close(after["total"], before["total"] + 2 * apart + 3 * codes.sum())


def test_a_term_of_no_weight_changes_no_weight_of_the_networks():
    (plain, _), (more, _) = fitted(tiny(code_noise=0.1)), fitted(tiny(code_noise=0.1, terms=[Everything(0)]))
    assert_close({name: more[name] for name in plain}, plain, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("rows", "ask", "decoded"),
    [
        (4, lambda step: step.inputs.sum(), [4]),
        (4, lambda step: step.reconstructions.sum() + step.reconstructions.sum(), [4, 12]),
        (None, lambda step: step.reconstructions.sum(), [12]),
        (4, lambda step: step.draws(30)[0].sum(), [4, 30]),
    ],
)
def test_only_what_a_term_asks_for_is_decoded(rows, ask, decoded):
    model, calls = tiny(terms=[Of(ask)], decoded_rows=rows, **SHAPES), []
    model.decoder.register_forward_pre_hook(lambda _, inputs: calls.append(len(inputs[0])))
    model.loss_parts(batch())
    assert calls == decoded


@pytest.mark.parametrize("rows", [None, 5])
def test_inputs_and_reconstructions_are_those_of_the_batch(rows):
    data, model = (
        batch(),
        tiny(terms=[Of(lambda s: (s.reconstructions - s.inputs).abs().mean())], decoded_rows=rows, **SHAPES),
    )
    expected = (model.decode(model.encode(data.inputs), data.labels) - data.inputs).abs().mean()
    assert_close(model.loss_parts(data)["of"], expected)


def test_two_devices_give_the_weights_and_the_validation_loss_of_one():
    on_two_ranks(with_own_terms, 2, "two.pt")
    alone = with_own_terms(1)
    assert not torch.equal(alone[0][0]["terms.1.head"], Everything().head.double())
    for (shared, loss), (own, expected) in zip(torch.load("two.pt", weights_only=True), alone, strict=True):
        assert_close(shared, own, rtol=0, atol=1e-10)
        assert loss == pytest.approx(expected, rel=1e-5)


def test_a_term_from_a_users_file_trains_is_logged_and_resumes_whatever_was_validated_between(cli):
    shutil.copy(ROOT / "tests/own_terms.py", "mine.py")
    flags = ["fit", *TINY, "--model.terms+=mine.Everything", "--model.terms.weight=0.1", "--model.terms+=mine.Apart"]
    flags += ["--model.schedule=null", "--model.kappa2_warmup=0", "--model.kappa2_decay=0", "--model.flow_steps=0"]
    cli(*flags, "--trainer.max_steps=9", "--trainer.log_every_n_steps=1", "--trainer.val_check_interval=9")
    logged = EventAccumulator(str(RUN)).Reload()
    assert [len(logged.Scalars(f"loss/{name}")) for name in ("apart", "everything")] == [9, 9]
    cli(*flags, "--trainer.max_steps=3", "--trainer.val_check_interval=2")
    other = RUN.with_name("version_1")
    cli("fit", f"--ckpt_path={other}", fails="--allow mine")
    cli("fit", f"--ckpt_path={other}", "--allow=mine", "--trainer.max_steps=6")
    cli(*flags, f"--ckpt_path={other}", "--trainer.max_steps=9")
    assert_close(weights(other / "last.ckpt"), weights(RUN / "last.ckpt"), rtol=0, atol=0)
    assert [type(term).__name__ for term in load(other, allow=["mine"]).terms] == ["Everything", "Apart"]
    cli("fit", f"--ckpt_path={other}", "--allow=mine", "--model.terms+=mine.Apart", fails="model.terms")


def test_terms_given_in_python_are_saved_with_their_arguments():
    model = FairSWAE(terms=[Everything(0.25)])
    trainer = Trainer(max_steps=1, limit_val_batches=0, **QUIET)
    trainer.fit(model, Digits(batch_size=20))
    trainer.save_checkpoint("own.ckpt")
    (term,) = load("own.ckpt", allow=["own_terms"]).terms
    assert term.weight == 0.25
    assert_close(term.state_dict(), model.terms[0].state_dict())


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (Of(lambda step: step.codes.sum(1)), r"the term of \(Of\) must return .* not shape \(12,\)"),
        (Of(lambda step: 1.0), r"the term of .* not a float"),
        (nn.Linear(2, 2), "the weight of the term linear must be one number"),
        (Apart, "must be an instance"),
    ],
)
def test_a_faulty_term_is_named(term, message):
    with pytest.raises(InputError, match=message):
        tiny(terms=[term], **SHAPES).loss_parts(batch())


def validated(**options):
    torch.manual_seed(0)
    return Trainer(**QUIET).validate(FairSWAE(**options), Digits(batch_size=30), verbose=False)[0]


def test_validation_runs_the_users_terms_and_the_slicer():
    plain, more = (
        validated(),
        validated(terms=[Of(lambda step: step.codes.new_tensor(2.0), 3), Of(lambda s: s.codes[:0].mean())]),
    )
    assert more["val/loss"] == pytest.approx(plain["val/loss"] + 6)
    curved = validated(slicer=RandomFeatures())
    assert curved["val/w_sliced"] == plain["val/w_sliced"]
    assert curved["val/loss"] != pytest.approx(plain["val/loss"], rel=1e-3)


def test_fair_loss_is_the_fair_term_of_training():
    class Axes(Directions):
        def draw(self, dim, device, dtype):
            return torch.eye(dim)

    data, parts = batch(), {"prior": Gaussian(2), "directions": Axes(2)}
    model = FairSWAE(**parts, **SHAPES)
    assert_close(FairLoss(**parts)(model.encode(data.inputs), data.labels), model.loss_parts(data)["fair"])


class Signals(GroupedData):
    def __init__(self, rare: int = 60):
        super().__init__(batch_size=30)
        self.rare = rare

    def read(self):
        def rows(last):
            labels = torch.arange(3).repeat_interleave(torch.tensor([60, 60, last]))
            return TensorImages(
                5 * torch.randn(len(labels), 2, 6, generator=torch.Generator().manual_seed(last)), labels
            )

        return list("abc"), {"train": rows(59), "val": rows(self.rare), "test": rows(61)}


class Flat(Domain):
    def shapes(self, row):
        return (12,), (12,)

    def prepare(self, values, dtype, channels_last):
        return values.flatten(1).to(dtype)

    def output(self, raw):
        return raw.unflatten(1, (2, 6))


@pytest.mark.parametrize("rare", [0, 1])
def test_an_objective_with_a_weight_for_each_class_validates_without_a_rare_one(rare):
    model = FairSWAE(objective=SWB([1, 2, 3]), domain=Flat())
    assert Trainer(**QUIET).validate(model, Signals(rare), verbose=False)[0]["val/loss"] > 0


def test_a_users_domain_trains_is_scored_saved_and_audited():
    model = FairSWAE(domain=Flat(), score_samples=50)
    trainer = Trainer(max_steps=3, **QUIET)
    trainer.fit(model, Signals())
    assert trainer.test(model, Signals(), verbose=False)[0]["unexplained"] == pytest.approx(1, abs=0.1)
    trainer.save_checkpoint("own.ckpt")
    assert load("own.ckpt", allow=[__name__]).sample(4).shape == (4, 2, 6)
    (audit,) = evaluate("own.ckpt", "report", allow=[__name__]).results
    assert 0.4 < audit["leak"] < 0.7


def test_a_model_of_a_table_leaves_the_callers_loss_as_it_was():
    loss, zeros = MSE(), torch.zeros(2, 3)
    model = FairSWAE(reconstruction=loss, image_shape=(3,), class_names="ab")
    assert (loss(zeros, zeros)[0], model.reconstruction(zeros, zeros)[0]) == (0.25, 0)


def test_a_subclass_may_bring_its_own_optimizer_and_a_sampler_need_not_call_its_base():
    class Own(FairSWAE):
        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 0.1)

    class Means(Sampler):
        def build(self, shapes):
            self.register_buffer("means", torch.zeros(shapes.classes, shapes.latent_dim))

        def fit(self, classes):
            self.means.copy_(torch.stack([codes.mean(0) for codes in classes]))

        def draw(self, labels):
            return self.means[labels]

    model = Own(sampler=Means(), kappa2_warmup=0.5, domain=Flat())
    Trainer(max_steps=2, **QUIET).fit(model, data := Signals())
    assert_close(model.draw(1, "b")[0][0], model.encode(data.splits["train"].images[60:120]).mean(0))


def test_the_networks_may_be_compiled(cli, monkeypatch):
    """Traced by torch, but not lowered to C++, which takes a minute."""
    graphs, compile_ = [], nn.Module.compile
    monkeypatch.setattr(nn.Module, "compile", lambda self: compile_(self, backend=lambda g, _: graphs.append(g) or g))
    cli("fit", *TINY)
    cli("fit", *TINY, "--model.compile_networks=true")
    assert len(graphs) >= 2
    assert scores(RUN.with_name("version_1"))["rl"] == pytest.approx(scores(RUN)["rl"], rel=1e-5)
