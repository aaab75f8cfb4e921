"""What TensorBoard's own back end makes of a plain and a fair run."""

import re

import pytest
from helpers import TINY, scores
from tensorboard.backend.event_processing.data_provider import MultiplexerDataProvider
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer
from tensorboard.context import RequestContext
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams.backend_context import Context

from fairswae.autoencoder.callbacks.class_curves import LAYOUT


@pytest.mark.whole_pictures
def test_classes_share_a_chart_no_score_is_there_twice_and_hparams_lead_with_what_differs(cli):
    for flag in ("--model.objective=null", "--model.kappa2=2"):
        cli("fit", *TINY, flag, "--trainer.val_check_interval=2")
    run = "checkpoints/quickstart/version_1"
    events = EventAccumulator(run).Reload()
    curves = {tag: [(point.step, point.value) for point in events.Scalars(tag)] for tag in events.Tags()["scalars"]}
    for _, (pattern,) in LAYOUT["By class"].values():
        assert [[step for step, _ in own] for tag, own in curves.items() if re.match(pattern, tag)] == [[2, 4]] * 10
    assert [events.Images(f"classes/{name}")[-1].step for name in ("distance_to_prior", "reconstruction")] == [4, 4]
    assert curves["final/rl"] == [(4, pytest.approx(scores(run)["rl"]))]
    assert all("/" in tag for tag in curves)
    telling = [tuple(own) for tag, own in curves.items() if tag != "val/collapsed"]
    assert len(set(telling)) == len(telling)

    runs = EventMultiplexer().AddRunsFromDirectory("checkpoints").Reload()
    backend, request = Context(TBContext(data_provider=MultiplexerDataProvider(runs, "checkpoints"))), RequestContext()
    found = backend.experiment_from_metadata(request, "", True, backend.hparams_metadata(request, ""), None)
    assert [info.name for info in found.hparam_infos[:2]] == ["kappa2", "objective"]
    assert {info.name.tag for info in found.metric_infos[:5]} >= {"final/rl", "final/f_latent", "final/w_latent"}


@pytest.mark.parametrize(("fraction", "tag"), [(0, "loss/total"), (0.1, "val/loss")])
def test_the_first_charts_are_of_curves_that_the_run_has(cli, fraction, tag):
    cli("fit", *TINY, f"--data.val_fraction={fraction}", "--trainer.val_check_interval=2")
    events = EventAccumulator("checkpoints/quickstart/version_0").Reload()
    assert tag.encode() in events.Tensors("custom_scalars__config__")[0].tensor_proto.string_val[0]
    assert events.Scalars(tag)
