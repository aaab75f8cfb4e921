"""What all steps start from: the machine, the commands, and a small run on the digits that come with fairswae."""

import json
import platform
from collections.abc import Iterator
from contextlib import redirect_stdout
from importlib import metadata
from io import StringIO
from pathlib import Path
from typing import Any

import torch

from benchmarks.gpu_report.document import FAILED, Row
from benchmarks.gpu_report.plan import Setting

LIBRARIES = ("torch", "torchvision", "lightning", "numpy", "POT", "timm", "torch-fidelity", "transformers")


def machine(setting: Setting) -> Iterator[Row]:
    yield "System", f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    installed = {package.name.lower().replace("_", "-"): package.version for package in metadata.distributions()}
    yield "Libraries", ", ".join(f"{name} {installed.get(name.lower(), 'is missing')}" for name in LIBRARIES)
    yield "Threads", str(torch.get_num_threads())
    if setting.is_small:
        yield "Form", "Small: it tries the report itself, and its times mean nothing"
    if setting.device == "cuda":
        from fairswae.training.cluster.gpus import check_gpus

        check_gpus("cuda", "--device=cpu")
    if setting.device in ("cuda", "mps") and not getattr(torch, setting.device).is_available():
        yield "Device", f"{FAILED}: torch finds no {setting.device} device. To try the report itself, pass --device=cpu"
    elif setting.device == "cuda":
        yield "CUDA", f"{torch.version.cuda}, with cuDNN {torch.backends.cudnn.version()}"
        for index in range(torch.cuda.device_count()):
            card = torch.cuda.get_device_properties(index)
            yield f"cuda:{index}", f"{card.name}, {card.total_memory / 2**30:.0f} GB, sm_{card.major}{card.minor}"


def command(*arguments: Any) -> str:
    """Run a fairswae command in this process, and return what it printed. A failure raises its own error."""
    from fairswae.cli import main
    from fairswae.metrics import probe

    probe.MAX_STEPS = 5  # it learns on the CPU in any case, and would take most of a short run's time
    with redirect_stdout(StringIO()) as printed:
        status = main([*map(str, arguments), "--debug"])
    if status:
        raise RuntimeError(f"{arguments[0]} ended with status {status}")
    return printed.getvalue()


def short_run(setting: Setting) -> list[str]:
    """Flags of `fit` for a conditional model with jitter, curved slices, Muon and a flow, and no noise on its codes."""
    flags = ["--config=quickstart_conditional", "--model.flow_steps=2", "--model.score_samples=100", "--split=val"]
    if not setting.is_small:
        return [*flags, "--trainer.max_steps=60"]
    networks = [f"--model.{name}.{size}" for name in ("encoder", "decoder") for size in ("width=16", "depth=1")]
    return [*flags, *networks, "--trainer.max_steps=4", "--data.batch_size=200"]


def fit(setting: Setting, name: str, accelerator: str, *flags: str) -> Path:
    """Train the short run under a name, unless an earlier step has, and return its folder."""
    run = Path("checkpoints", name, "version_0")
    if not (run / "metrics.json").is_file():
        printed = command("fit", *short_run(setting), f"--name={name}", f"--trainer.accelerator={accelerator}", *flags)
        if accelerator != "cpu" and f"{setting.device}:0" not in printed:
            raise RuntimeError(f"fit did not run on {setting.device}")
    return run


def scores(folder: Path) -> Any:
    return json.loads((folder / "metrics.json").read_bytes())


def compared(check: str, found: Any, wanted: Any, limit: float) -> Row:
    """The row for two results that should agree, to within a share of the wanted one's largest value."""
    found, wanted = (torch.as_tensor(values).detach().cpu().double() for values in (found, wanted))
    difference = float((found - wanted).abs().max() / wanted.abs().max())
    agrees = found.shape == wanted.shape and difference <= limit
    return check, f"{difference:.1e}", f"{limit:g}", "ok" if agrees else FAILED
