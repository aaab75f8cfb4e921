"""What the report holds, in the order of its worth. Nothing here imports torch."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Setting(NamedTuple):
    """What is reported on: a kind of device."""

    device: str

    @property
    def is_small(self) -> bool:
        """Whether this is the small form, which tries the report itself and whose times mean nothing."""
        return self.device in ("cpu", "standin")

    @property
    def accelerator(self) -> str:
        """The device, as the commands' flags name it."""
        return "cpu" if self.device == "cpu" else "auto"


class Step(NamedTuple):
    """A generator of rows, as `module.function` in this package. It is given the `Setting`, then the arguments."""

    name: str
    function: str
    arguments: tuple[Any, ...] = ()
    #: The time after which it counts as stuck.
    seconds: float = 120


class Section(NamedTuple):
    """One table."""

    title: str
    text: str
    columns: list[str]
    steps: Callable[[Setting], list[Step]]


#: Each config for images, with the shape of the images that it is for.
IMAGE_CONFIGS = {
    "paper/mnist": (1, 28, 28),
    "paper/cifar10": (3, 32, 32),
    "paper/stl10": (3, 96, 96),
    "natural_images": (3, 64, 64),
    "natural_images gpu": (3, 64, 64),
    "translate_photos": (3, 80, 80),
    "invariant": (1, 28, 28),
    "mnist": (1, 28, 28),
    "mnist_conditional": (1, 28, 28),
    "quickstart": (1, 28, 28),
    "quickstart_conditional": (1, 28, 28),
    "image_folder": (3, 64, 64),
    "cifar10": (3, 32, 32),
    "stl10": (3, 96, 96),
}
_SMALL_CONFIGS = ("paper/mnist", "natural_images")
_CHECK = ["Check", "Difference", "Limit", "Result"]


def _checks(title: str, text: str, *steps: Step) -> Section:
    return Section(title, text, _CHECK, lambda setting: list(steps))


def _speeds(setting: Setting) -> list[Step]:
    names = _SMALL_CONFIGS if setting.is_small else IMAGE_CONFIGS
    return [Step(name, "speed.training", (name,), 60) for name in names]


def _studies(setting: Setting) -> list[Step]:
    return [Step(step.name, "speed.study", step.arguments) for step in _speeds(setting) if "paper/" in step.name]


SECTIONS = {
    "machine": Section("The machine", "", ["Item", "Value"], lambda _: [Step("machine", "inputs.machine")]),
    "defaults": _checks(
        "The commands, under torch's defaults",
        "A difference is from the CPU's result, as a share of that result's largest value. `fit` draws other random "
        "numbers on each device, so its limit is wide. The other commands get the same weights on both.",
        Step("commands", "commands.compare", ("defaults",)),
    ),
    "tf32": _checks(
        "The commands, under TF32",
        'This is `torch.set_float32_matmul_precision("high")`, which Lightning advises.',
        Step("commands", "commands.compare", ("tf32",)),
        Step("Muon", "commands.muon"),
    ),
    "bf16": _checks(
        "The commands, in bf16",
        "These are the ones that take `--trainer.precision=bf16-mixed`.",
        Step("commands", "commands.compare", ("bf16",)),
    ),
    "handover": _checks(
        "Resuming and exporting",
        "A resumed run is compared with an uninterrupted one, and the exported generator with itself on the CPU.",
        Step("resume", "commands.resume"),
        Step("export", "commands.export"),
    ),
    "processes": _checks(
        "Several processes",
        "A run on all GPUs is compared with one on a single device, and so is each run of a study.",
        Step("ddp", "processes.distributed"),
        Step("study", "processes.study"),
    ),
    "features": _checks(
        "Feature extractors",
        "Their weights are random, since nothing is downloaded.",
        Step("Inception", "features.inception"),
        Step("DINOv2", "features.dinov2"),
    ),
    "regularizer": Section(
        "The regularizer",
        "This is es-MFSWB, forward and backward, on 10 classes of 100 codes, beside a loop over POT on the same "
        "device. Times are medians, with their range.",
        ["Case", "POT", "Ours", "Ratio", "The gradients differ by"],
        lambda _: [Step(f"h = {dim}", "speed.regularizer", (dim,), 60) for dim in (2, 128)],
    ),
    "speed": Section(
        "Training",
        "The images are noise, held in memory. A bare step is the encoder and the decoder on the whole batch, with a "
        "loss on pixels and the optimizer. It has no sliced term, critic or perceptual loss.",
        ["Config", "Batch", "Steps a second", "Peak memory", "Step", "Bare step", "Ratio"],
        _speeds,
    ),
    "studies": Section(
        "The paper's studies",
        "These follow from the speeds above, for one seed on one device, without the final scores.",
        ["Config", "Images seen", "One row", "All eight rows"],
        _studies,
    ),
    "compiled": _checks(
        "Compiled networks",
        "This is `--model.compile_networks=true`, which only `fit` takes.",
        Step("fit", "commands.compare", ("compiled",), 180),
    ),
}
