"""A way out of mixed precision, for the few operations that need all their digits."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor


def no_autocast(device: torch.device) -> AbstractContextManager[Any]:
    """Switch autocast off where it is on."""
    exists = torch.compiler.is_compiling() or torch.amp.is_autocast_available(device.type)  # 2.6 cannot trace that
    is_on = exists and torch.is_autocast_enabled(device.type)
    return torch.autocast(device.type, enabled=False) if is_on else nullcontext()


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
