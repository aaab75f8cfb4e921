"""Finding out, before any work, that torch cannot use a GPU, and why."""

import re
import subprocess
import warnings
from pathlib import Path

import torch

from fairswae._support.errors import InputError, require, warn
from fairswae.training.cluster.launchers import Launcher

DRIVER = Path("/proc/driver/nvidia/gpus")
_INSTALL = "pip install --force-reinstall torch torchvision --index-url https://download.pytorch.org/whl/{}"
#: torch's build for older GPUs and drivers, and that for the newest GPUs.
_OLDER, _NEWER = _INSTALL.format("cu126"), _INSTALL.format("cu130")
#: The compute capability of Blackwell, from which on the older build has no code.
_BLACKWELL = (10, 0)


def check_gpus(accelerator: object, to_cpu: str, launcher: Launcher | None = None) -> None:
    """Refuse NVIDIA GPUs that would be used and cannot be. `to_cpu` is the flag that does without them."""
    if str(accelerator).lower() not in ("auto", "gpu", "cuda") or torch.version.hip:
        return
    if torch.version.cuda is None:
        if DRIVER.is_dir() and any(DRIVER.iterdir()):
            command = _NEWER if _needs_newer_build() else _OLDER
            message = f"this machine has an NVIDIA GPU, but torch {torch.__version__} is a CPU build. Run `{command}`"
            require(accelerator == "auto", message)
            warn(message)
        return
    count = torch.cuda.device_count()
    if not count:
        return
    try:
        with warnings.catch_warnings(action="ignore"):  # torch's own, which name no remedy that works
            torch.cuda.init()
            built = torch.cuda.get_arch_list()
            cards = {torch.cuda.get_device_name(n): torch.cuda.get_device_capability(n) for n in range(count)}
    except RuntimeError as error:
        cause = str(error).strip().partition(". ")[0]
        other_build = "" if _needs_newer_build() else f"or run `{_OLDER}`, "
        raise InputError(
            f"torch, built for CUDA {torch.version.cuda}, cannot start the GPU: {cause}. Update the driver, "
            f"{other_build}or pass {to_cpu}"
        ) from error
    for name, card in cards.items():
        if built and not _runs_on(card, built):
            command = _OLDER if card < min(map(_capability, built)) else _NEWER
            message = (
                f"torch, built for CUDA {torch.version.cuda}, has no code for the {name} (compute capability "
                f"{card[0]}.{card[1]}). Run `{command}`, or pass {to_cpu}"
            )
            require(any(_runs_on(other, built) for other in cards.values()), message)
            warn(f"{message}, or hide that GPU with CUDA_VISIBLE_DEVICES")
    if launcher and count < launcher.devices:
        each = launcher.devices
        remedy = f"Ask for --ntasks-per-node={each} --gpus-per-node={each}, without --gpus-per-task or --gpu-bind"
        remedy = remedy if launcher.name == "srun" else f"Pass --nproc_per_node={count}"
        raise InputError(
            f"{launcher.name} started {each} processes on this node, and each must see all of their GPUs, but this "
            f"one sees {count}. {remedy}"
        )


def _needs_newer_build() -> bool:
    """Ask the driver about the GPUs, where torch cannot. One that does not answer is older than Blackwell."""
    query = ["nvidia-smi", "--query-gpu=compute_cap", "--format=csv,noheader"]
    try:
        answer = subprocess.run(query, capture_output=True, text=True, timeout=20, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return False
    return any(_capability(line) >= _BLACKWELL for line in answer.split())


def _runs_on(card: tuple[int, int], built: list[str]) -> bool:
    """Machine code runs on later cards of its own generation, and PTX on all later ones."""
    return any(
        _capability(arch) <= card and (arch.startswith("compute") or _capability(arch)[0] == card[0]) for arch in built
    )


def _capability(arch: str) -> tuple[int, int]:
    """
    >>> _capability("sm_75"), _capability("compute_120a")
    ((7, 5), (12, 0))
    """
    return divmod(int(re.sub(r"\D", "", arch) or 0), 10)
