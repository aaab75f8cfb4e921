"""The commands on the device, against the CPU."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor, nn

from benchmarks.gpu_report.document import Row
from benchmarks.gpu_report.inputs import command, compared, fit, scores
from benchmarks.gpu_report.plan import Setting
from fairswae import training
from fairswae._support.precision import tf32
from fairswae.data import Digits
from fairswae.training.optimizers import orthogonalize

MODE_FLAGS = {"bf16": ["--trainer.precision=bf16-mixed"], "compiled": ["--model.compile_networks=true"]}
#: The limits for two runs with other random numbers, for rounding in float32, and for that in shorter formats.
TRAINED, EXACT, ROUNDED = 0.1, 1e-3, 0.05
#: Rounding may move a pixel by a level or two.
PIXELS = 0.01


class Pooled(nn.AvgPool2d):
    """Features for `evaluate` that need no weights."""

    def __init__(self) -> None:
        super().__init__(7)


def compare(setting: Setting, mode: str) -> Iterator[Row]:
    """Train in a mode, and then run each command that the mode can reach, on the device and on the CPU."""
    flags = MODE_FLAGS.get(mode, [])
    reference = fit(setting, "cpu", "cpu")
    with ExitStack() as switches:
        if mode == "tf32":
            switches.enter_context(tf32(allowed=True))
        if mode == "compiled" and setting.is_small:  # it is traced, but needs no C++ compiler
            switches.enter_context(torch.compiler.set_stance(force_backend="eager"))
        run = fit(setting, mode, setting.accelerator, *flags)
        yield compared("`fit`: `rl`", scores(run)["rl"], scores(reference)["rl"], TRAINED)
        if mode != "compiled":
            yield from _with_a_trainer(setting, run, EXACT if mode == "defaults" else ROUNDED)
        if mode not in MODE_FLAGS:
            yield from _without_a_trainer(setting, run)


def _with_a_trainer(setting: Setting, run: Path, limit: float) -> Iterator[Row]:
    """The checkpoint brings its precision. Only the final scores promise all their digits in every mode."""
    places = [{"trainer.accelerator": setting.accelerator}, {"trainer.accelerator": "cpu", "trainer.precision": 32}]

    def on_both(name: str) -> list[dict]:
        options = {"ckpt_path": run, "split": "val"}
        outputs = [f"{name}_{index}.npy" if name == "predict" else None for index in range(2)]
        pairs = zip(places, outputs, strict=True)
        return [training.run(name, settings=place, output=output, **options).scores for place, output in pairs]

    tested = on_both("test")
    for key in ("rl", "w_latent"):
        yield compared(f"`test`: `{key}`", *(found[key] for found in tested), EXACT)
    yield compared("`validate`: `val/rl`", *(found["val/rl"] for found in on_both("validate")), limit)
    yield compared("`predict`: codes", *(np.load(found["file"]) for found in on_both("predict")), limit)


def _without_a_trainer(setting: Setting, run: Path) -> Iterator[Row]:
    images = _some_digits()

    def on_both(name: str, suffix: str, *arguments: object) -> list[Path]:
        outputs = [Path(f"{run.parent.name}_{name}_{index}{suffix}") for index in range(2)]
        for accelerator, output in zip((setting.accelerator, "cpu"), outputs, strict=True):
            command(name, run, *arguments, f"--output={output}", f"--accelerator={accelerator}")
        return outputs

    yield compared("`encode`: codes", *map(np.load, on_both("encode", ".npy", images)), EXACT)
    drawing = {"sample": ["--samples=20"], "reconstruct": [images, "--label=3"], "translate": [images, "--to=3"]}
    for name, arguments in drawing.items():
        pictures = [np.array(Image.open(path)) for path in on_both(name, ".png", *arguments)]
        yield compared(f"`{name}`: pixels", *pictures, PIXELS)
    reports = on_both("evaluate", "", f"--features={__name__}.Pooled", "--samples=100", "--split=val")
    yield compared("`evaluate`: distances", *(scores(report)[0]["image_distances"] for report in reports), EXACT)


def _some_digits() -> Path:
    folder = Path("digits")
    folder.mkdir(exist_ok=True)
    batch = next(iter(Digits(batch_size=20).train_dataloader()))
    for index, image in enumerate(batch.inputs):
        Image.fromarray(image[0].numpy()).save(folder / f"{index}.png")
    return folder


def muon(setting: Setting) -> Iterator[Row]:
    """A long matrix of low rank, as a convolution's gradient is, is where the iteration is most delicate."""
    torch.manual_seed(0)
    gradient = torch.randn(1, 64, 4) @ torch.randn(1, 4, 576) + 0.01 * torch.randn(1, 64, 576)
    with tf32(allowed=True):
        update = orthogonalize(gradient.to(setting.device))
    yield compared("Muon's update", update, orthogonalize(gradient.double()), ROUNDED)


def resume(setting: Setting) -> Iterator[Row]:
    """The resumed run is not given `deterministic` again."""
    saving = ["+=lightning.pytorch.callbacks.ModelCheckpoint", ".every_n_train_steps=3", ".save_top_k=-1"]
    flags = ["--trainer.max_steps=6", "--trainer.deterministic=true", *(f"--trainer.callbacks{end}" for end in saving)]
    try:
        run = fit(setting, "resumed", setting.accelerator, *flags)
        whole = _weights(run)
        torch.use_deterministic_algorithms(False)
        (middle,) = run.rglob("*step=3.ckpt")
        (run / "last.ckpt").unlink()
        command("fit", f"--ckpt_path={middle}", f"--trainer.accelerator={setting.accelerator}", "--split=val")
    finally:
        torch.use_deterministic_algorithms(False)
    yield compared("`fit --ckpt_path`: weights", _weights(run), whole, 0)


def _weights(run: Path) -> Tensor:
    state = torch.load(run / "last.ckpt", "cpu", weights_only=True)["state_dict"]
    return torch.cat([values.flatten().double() for values in state.values()])


def export(setting: Setting) -> Iterator[Row]:
    command("export", fit(setting, "defaults", setting.accelerator), "--format=torch", "--output=exported")
    generator = torch.export.load("exported/generator.pt2").module()
    drawn = []
    for device in ("cpu", setting.device):
        torch.manual_seed(0)
        with tf32(allowed=False):
            drawn.append(generator.to(device)(torch.arange(10, device=device)))
    yield compared("`export`: the moved generator's images", drawn[1], drawn[0], EXACT)
