import csv
from pathlib import Path

import numpy as np
import ot
import pytest
import torch
from helpers import ROOT, fake_cuda, scores, weights
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from PIL import Image
from ranks import fit_each, on_two_ranks
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.testing import assert_close

from fairswae._support.seeding import seeded
from fairswae.barycenters import GaussianBarycenter
from fairswae.barycenters.tasks import color
from fairswae.data.clouds import read_cloud, write_cloud
from fairswae.reports.clouds import cloud_picture
from fairswae.reports.figures import palette, render
from fairswae.sliced import RandomDirections

QUICK = ["--trainer.max_steps=6", "--trainer.limit_val_batches=0"]


def folder(name, version=0):
    return Path(f"checkpoints/{name}/version_{version}")


@pytest.fixture
def photos():
    rng = np.random.default_rng(0)
    ramp = np.linspace(0, 1, 24)[:, None, None] * np.ones((1, 16, 3))
    for name, tint in [("photo", (250, 250, 250)), ("red", (250, 40, 40)), ("blue", (40, 40, 250))]:
        Image.fromarray((ramp * tint + rng.uniform(0, 5, ramp.shape)).astype(np.uint8)).save(f"{name}.png")
    return ["--model.source=photo.png", "--model.targets=[red.png,blue.png]", "--model.colors=20"]


@pytest.mark.parametrize(("shape", "f", "w"), [("car", 252.24, 3746.05), ("plane", 746.67, 4814.71)])
def test_iteration_zero_equals_the_published_tables(cli, reference_data, shape, f, w):
    files = ",".join(str(reference_data / f"shapes/{shape}_{name}.npy") for name in "ab")
    cli("fit", "--config=paper/pointcloud", f"--model.marginals=[{files}]", "--trainer.max_steps=0")
    result = scores(folder("paper_pointcloud"))
    assert (round(result["F"] * 1e4, 2), round(result["W"] * 1e4, 2)) == (f, w)


def test_a_run_on_users_files_logs_scores_and_writes_its_result(cli):
    rng = np.random.default_rng(0)
    clouds = [rng.normal(size=(n, 3)) + shift + 5e6 for n, shift in [(40, 0), (30, 0.2), (25, 3)]]  # S5
    for name, cloud in zip(["a.ply", "b.csv", "c.xyz"], clouds, strict=True):
        write_cloud(name, cloud)
    flags = ["--model.marginals=[a.ply,b.csv,c.xyz]", "--trainer.max_steps=20", "--trainer.val_check_interval=20"]
    assert "W₂² to 'b.csv'" in cli("fit", "--config=pointcloud", *flags).out
    run = folder("pointcloud")
    points, result = read_cloud(run / "barycenter.ply").points, scores(run)
    assert result["distances"] == pytest.approx([ot.emd2([], [], ot.dist(points - 5e6, y - 5e6)) for y in clouds])
    assert result["distances"][0] == pytest.approx(result["distances"][2], rel=0.01)
    assert result["lower_bound"] < result["W"] == pytest.approx(np.mean(result["distances"]))
    events = EventAccumulator(str(run)).Reload()
    assert [event.step for event in events.Scalars("val/F")] == [0, 20]
    assert events.Scalars("val/W")[1].value < events.Scalars("val/W")[0].value
    assert len(events.Images("barycenter")) == 2
    assert (run / "barycenter.png").is_file()
    write_cloud("a.ply", clouds[0] + 1)
    cli("fit", "--ckpt_path", run, "--trainer.max_steps=30", fails="trained on other data")


def test_the_papers_steps_are_plain_sgd_and_the_results_script_takes_the_same(cli, photos, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.barycenter_results import side_by_side
    from benchmarks.baselines import pot_costs

    cli("fit", "--config=paper/color", *photos, *QUICK, "--model.optimizer.lr=1.0")
    task = color.ColorBarycenter("photo.png", ["red.png", "blue.png"], 20, normalize=False)
    task.build(torch.float64)
    task.directions, task.optimizer = RandomDirections(10), lambda points: torch.optim.SGD(points, 1.0)
    x = torch.tensor(task.given.start)
    for step in range(6):
        with seeded(0, "slices", step):
            directions = task.directions(3, dtype=x.dtype)
        worst = pot_costs(x.requires_grad_(), list(map(torch.tensor, task.given.marginals)), directions).amax(0)
        x = (x - 20 * torch.autograd.grad(worst.softmax(0) @ worst, x)[0]).clamp(0, 255).detach()
    assert_close(weights(folder("paper_color") / "last.ckpt")["barycenter"], x)
    assert_close(side_by_side(task, 6, 0)[-1], x)


def test_a_resumed_run_ends_where_an_uninterrupted_one_does(cli, photos):
    flags = [
        "fit",
        "--config=color",
        *photos,
        "--name=run",
        *QUICK,
        "--model.schedule=null",
        "--model.optimizer.momentum=0.5",
    ]
    cli(*flags)
    cli("fit", "--ckpt_path", folder("run"), "--trainer.max_steps=11")
    cli(*flags, "--trainer.max_steps=11")
    assert_close(weights(folder("run") / "last.ckpt"), weights(folder("run", 1) / "last.ckpt"), rtol=0, atol=0)
    assert scores(folder("run")) == scores(folder("run", 1))


def test_two_processes_give_the_barycenter_of_one(cli, photos):
    shared = [*QUICK, "--trainer.max_steps=25", "--model.directions.count=7"]
    runs = {
        "gaussian": ["--config=gaussian", *shared, "--model.objective=SMFSWB", "--trainer.limit_val_batches=1"],
        "pointcloud": ["--config=pointcloud", *shared, "--model.points=60"],
        "color": ["--config=color", *shared, *photos],
    }
    runs["gaussian"] += ["--trainer.val_check_interval=20"]
    on_two_ranks(fit_each, list(runs.values()))
    for name, flags in runs.items():
        cli("fit", *flags)
        two, one = folder(name), folder(name, 1)
        assert_close(weights(two / "last.ckpt"), weights(one / "last.ckpt"), rtol=0, atol=1e-10)
        assert np.load(two / "barycenter.npy") == pytest.approx(np.load(one / "barycenter.npy"), abs=1e-4)


def test_recolouring_keeps_alpha_and_light_and_ignores_invisible_pixels(cli, photos):
    pixels = np.array(Image.open("photo.png").convert("RGBA"))
    pixels[:, :8] = (0, 255, 0, 0)
    Image.fromarray(pixels).save("photo.png")
    cli("fit", "--config=color", *photos, *QUICK, "--trainer.max_steps=30")
    result = np.array(Image.open(folder("color") / "harmonized.png"))
    assert np.array_equal(result[..., 3], pixels[..., 3])
    assert np.ptp(torch.load(folder("color") / "last.ckpt")["palettes"][0].numpy(), axis=1).max() < 6  # all grey
    assert result[-1, 8:, :3].mean(0) == pytest.approx([145, 42, 145], abs=12)
    assert result[0, 8:, :3].max() < 20


def test_a_plain_trainer_runs_a_module_and_the_gaussians_land_on_the_minimax_centre():
    task = GaussianBarycenter(refine=True)
    trainer = Trainer(max_steps=30, accelerator="cpu", logger=False, enable_checkpointing=False)
    trainer.fit(task)
    points, result = task.measure(refine=True)
    assert points.mean(0) == pytest.approx([10.78, 0], abs=0.3)
    assert pytest.approx((108.4, 15.6), abs=2.5) == (result["W"], result["F"])


@pytest.mark.parametrize("exact", [True, False])
def test_stock_callbacks_and_loggers_see_the_scores_under_the_same_names_at_any_size(exact, monkeypatch):
    monkeypatch.setattr("fairswae.barycenters.refinement.MAX_EXACT_PAIRS", 10**6 if exact else 10)
    monkeypatch.setattr(GaussianBarycenter, "picture", lambda *_: Image.new("RGB", (1, 1)))
    best, stop = ModelCheckpoint(monitor="val/F"), EarlyStopping("val/W", min_delta=1e6, patience=1)
    task, logger = GaussianBarycenter(points=20, refine=True), CSVLogger("logs")
    trainer = Trainer(max_steps=50, val_check_interval=4, accelerator="cpu", logger=logger, callbacks=[best, stop])
    trainer.fit(task)
    (validated,), (tested,) = trainer.validate(task), trainer.test(task)
    with Path(logger.log_dir, "metrics.csv").open() as file:
        rows = list(csv.DictReader(file))
    curve = [(int(row["step"]), float(row["val/F"])) for row in rows if row["val/F"]]
    assert trainer.global_step == 8
    assert [step for step, _ in curve[:3]] == [0, 4, 8]
    assert float(best.best_model_score) == pytest.approx(min(value for _, value in curve[1:]))
    assert validated["val/W"] == pytest.approx(task.measure()[1]["W"])
    assert tested == pytest.approx({name: task.scores[name] for name in ("F", "W", "lower_bound")})
    assert [float(row["W"]) for row in rows if row["W"]] == pytest.approx([tested["W"]])
    assert (task.scores["exact"], task.scores["refined"]) == (exact, True)


def test_the_sample_photos_are_found():
    assert all(path.is_file() for path in (color.SAMPLE_SOURCE, *color.SAMPLE_TARGETS))


def test_a_step_stays_on_its_device():
    task = GaussianBarycenter()
    task.build()
    task.to("meta").loss(0).backward()
    assert task.barycenter.grad.is_meta
    with fake_cuda(), torch.no_grad():
        for tensors in (task._parameters, task._buffers):
            tensors.update({name: torch.empty(tensor.shape, device="cuda") for name, tensor in tensors.items()})
        assert task.loss(0).device.type == "cuda"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--config=pointcloud", "--model.marginals=[a.xyz]"], "at least two marginals"),
        (["--config=pointcloud", "--model.marginals=[a.xyz,flat.xyz]"], "flat.xyz has 2 dimensions"),
        (["--config=color", "--model.source=missing.jpg"], "missing.jpg"),
        (["--config=paper/gaussian", "--model.optimizer.lr=1e9", "--trainer.limit_val_batches=0"], "diverged"),
    ],
)
def test_bad_input_is_named(cli, flags, message):
    write_cloud("a.xyz", np.eye(3))
    write_cloud("flat.xyz", np.eye(2))
    cli("fit", *flags, fails=message)


@pytest.mark.parametrize("dim", [1, 2, 3, 6])
def test_the_picture_shows_every_cloud_under_its_own_name(dim):
    figure = cloud_picture([torch.randn(30, dim), np.ones((1, dim))], torch.randn(9, dim), ["_a $x^$", "b"])
    texts = [text.get_text() for legend in figure.legends for text in legend.texts]
    titles = [axes.get_title() for axes in figure.axes if axes.get_title()]
    assert (texts or titles) == [
        r"_a \$x^\$",
        "b",
        "barycenter",
    ]
    assert (np.array(render(figure)) == (255 * palette(2)[0, :3]).round()).all(2).any()
