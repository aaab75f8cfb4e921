"""Ways out of mixed precision and TF32, for the few operations that need all their digits."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor


def no_autocast(device: torch.device) -> AbstractContextManager[Any]:
    """Switch autocast off where it is on."""
    exists = torch.compiler.is_compiling() or torch.amp.is_autocast_available(device.type)  # 2.6 cannot trace that
    is_on = exists and torch.is_autocast_enabled(device.type)
    return torch.autocast(device.type, enabled=False) if is_on else nullcontext()


@contextmanager
def tf32(allowed: bool) -> Iterator[None]:
    """Allow or forbid TF32, which keeps three digits of the operands of a float32 product or convolution.

    torch allows it in cuDNN's convolutions by default, and Lightning advises users to allow it in products too.
    """
    backends: Any = torch.backends
    # Since 2.9 each kind of operation also has a switch of its own. The older switches set those too, and refuse to
    # be read where a user has set only the newer ones.
    kinds = []
    if hasattr(backends, "fp32_precision"):
        kinds = [backends.cuda.matmul, backends.mkldnn.matmul, backends.cudnn.conv, backends.cudnn.rnn]
    of_kinds = [kind.fp32_precision for kind in kinds]
    of_products = _read(torch.get_float32_matmul_precision, "highest")
    of_convolutions = _read(lambda: backends.cudnn.allow_tf32, True)
    try:
        torch.set_float32_matmul_precision("high" if allowed else "highest")
        backends.cudnn.allow_tf32 = allowed
        for kind in kinds[2:]:  # which would otherwise inherit the setting for all backends
            kind.fp32_precision = "tf32" if allowed else "ieee"
        yield
    finally:
        torch.set_float32_matmul_precision(of_products)
        backends.cudnn.allow_tf32 = of_convolutions
        for kind, precision in zip(kinds, of_kinds, strict=True):
            kind.fp32_precision = precision


def _read(switch: Callable[[], Any], default: Any) -> Any:
    try:
        return switch()
    except RuntimeError:
        return default


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Switch off both autocast and TF32, so that all devices compute alike. `torch.compile` cannot trace this."""
    with no_autocast(device), tf32(allowed=False):
        yield


def at_least_float32(tensor: Tensor) -> Tensor:
    """Widen half precision and integers. Float64 stays."""
    return tensor if tensor.dtype == torch.float32 else tensor.to(torch.promote_types(tensor.dtype, torch.float32))


def bfloat16_is_fast(accelerator: str = "auto") -> bool:
    """Whether the hardware multiplies bfloat16 natively. Emulated, it is slower than float32."""
    if accelerator != "cpu" and torch.accelerator.is_available():
        return torch.cuda.is_available() and torch.cuda.is_bf16_supported(including_emulation=False)
    if not hasattr(torch.cpu, "get_capabilities"):  # an older torch. Every processor with AMX has this too
        return bool(torch.cpu._is_avx512_bf16_supported())
    features = torch.cpu.get_capabilities()
    return bool(features.get("avx512_bf16") or features.get("amx_bf16"))
