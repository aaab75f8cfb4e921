import sys
from pathlib import Path

import pytest
import torch
from helpers import scores
from PIL import Image

QUICK = ["--output=out", "--features=pixels", "--samples=40"]
CONTRACT = {"rl", "rl_paper", "w2_latent", "f_latent", "w_latent", "w2_image", "f_images", "w_images"}
CONTRACT |= {"class_accuracy", "latent_distances", "image_distances", "split", "samples", "features", "seed"}
OWN_PRIOR = """\
from pathlib import Path
from fairswae.sliced import RadialBall
Path("imported").touch()
class Ball(RadialBall): ...
"""


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def changed(run, name, change):
    checkpoint = torch.load(run / "last.ckpt", weights_only=True)
    change(checkpoint)
    torch.save(checkpoint, name)
    return name


def test_bad_checkpoints_are_named_and_the_good_one_is_still_written(cli, run):
    Path("cut.ckpt").write_bytes((run / "last.ckpt").read_bytes()[:5000])
    torch.save({"state_dict": {}}, "foreign.ckpt")
    changed(run, "newer.ckpt", lambda checkpoint: checkpoint["fairswae"].update(format=99))
    changed(run, "nan.ckpt", lambda checkpoint: [t.fill_(torch.nan) for t in checkpoint["state_dict"].values()])
    causes = {
        "absent": "no checkpoint",
        "cut": "truncated",
        "foreign": "not a fairswae",
        "newer": "Upgrade",
        "nan": "NaN",
    }
    result = cli("evaluate", *(f"{name}.ckpt" for name in causes), run, *QUICK, fails="error")
    errors = [line for line in result.err.splitlines() if line.startswith("error")]
    for line, (name, cause) in zip(errors, causes.items(), strict=True):
        assert f"{name}.ckpt" in line
        assert cause in line
    (found,) = scores("out")
    assert set(found) >= CONTRACT
    assert (found["features"], found["samples"], found["image_counts"]) == ("pixels", 40, [4] * 10)
    assert f"{found['w_images']:.2f}" in result.out
    assert "FID" not in result.out + Path("out/table.tex").read_text("utf-8")
    files = {"report.html", "metrics.json", "scores.csv", "classes.csv", "differences.csv", "table.tex", "figures"}
    assert {path.name for path in Path("out").iterdir()} == files


COMMANDS = [["evaluate", *QUICK], ["sample", "-o", "a.png"], ["encode", "in.png", "-o", "a.csv"], ["export", "-o", "x"]]


def test_no_command_imports_a_foreign_class_unless_it_is_allowed(cli, run, monkeypatch):
    Path("foreign_prior.py").write_text(OWN_PRIOR)
    monkeypatch.syspath_prepend(Path.cwd())
    Image.new("L", (28, 28)).save("in.png")
    prior = {"class_path": "foreign_prior.Ball", "init_args": {}}
    path = changed(run, "own.ckpt", lambda checkpoint: checkpoint["fairswae"]["model"]["init_args"].update(prior=prior))
    for command, *options in COMMANDS:
        cli(command, path, *options, fails="--allow foreign_prior")
    assert not Path("imported").exists()
    for command, *options in COMMANDS[:3]:
        cli(command, path, *options, "--allow=foreign_prior")
    assert sys.modules.pop("foreign_prior")


def test_a_checkpoint_at_a_url_is_read_but_never_unpickled(cli, run, served):
    changed(run, "trap.ckpt", lambda checkpoint: checkpoint.update(extra=Trap()))
    Image.new("L", (28, 28)).save("in.png")
    for command, *options in COMMANDS:
        cli(command, f"{served}/trap.ckpt", *options, fails="could run code")
    cli("evaluate", f"{served}/runs/quickstart/version_0/last.ckpt", *QUICK)
    assert not Path("sprung").exists()
    assert scores("out")[0]["name"] == "quickstart"


@pytest.mark.parametrize(
    ("content", "message"), [({"a": Trap()}, "could run code"), ([1, 2], "does not hold Inception")]
)
def test_inception_weights_are_never_unpickled(cli, run, content, message):
    torch.save(content, "weights.pth")
    cli("evaluate", run, "--output=out", "--inception-weights=weights.pth", fails=message)
    assert not Path("sprung").exists()


def test_data_settings_replace_the_stored_ones(cli, run):
    cli("evaluate", *QUICK, "--split=val", "--data.val_fraction", "0.05", "--", run)
    assert (scores("out")[0]["split"], scores("out")[0]["images"]) == ("val", 200)


def test_a_folder_of_test_images_alone_is_scored_without_a_reference(cli, run):
    for index in range(30):
        Path(f"digits/test/{index % 10}").mkdir(parents=True, exist_ok=True)
        Image.new("L", (28, 28), 8 * index).save(f"digits/test/{index % 10}/{index}.png")
    shown = cli("evaluate", "--full", run, *QUICK, "--data=ImageFolder", "--data.root=digits").out
    assert "there is no reference" in shown
    (found,) = scores("out")
    assert (found["image_counts"], found["reference"], found["furthest_behind"]) == ([3] * 10, None, None)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--samples=1", "--samples must be 2 to"),
        ("--samples=1000000000", "--samples must be 2 to"),
        ("--features=pixel", "unknown features"),
        ("--features=no_such_file.Net", "cannot import"),
        ("--inception-weights=a.pth", "goes with --features inception"),
        ("--data.rooot=x", "rooot"),
        ("--data.root", "needs a value"),
        ("--devices=1000", "devices must be"),
        ("--output=runs/quickstart/version_0", "is a run folder"),
        ("--output=runs/quickstart/version_0/last.ckpt/x", "cannot write"),
    ],
)
def test_mistakes_get_a_message_and_write_nothing(cli, run, option, message):
    before = scores(run)
    cli("evaluate", run, *QUICK, option, fails=message)
    assert not Path("out").exists()
    assert scores(run) == before
