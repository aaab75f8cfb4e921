"""An optimizer that reaches a given reconstruction in fewer steps than AdamW on the small dense networks."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer
from torch.optim.adamw import adamw

from fairswae._support.errors import require
from fairswae._support.precision import at_least_float32, full_precision

MIN_SIDE = 16  # thinner matrices, such as the layer that gives a 2-D code, are left to AdamW
MAX_ASPECT = 2  # and so are long ones, such as those that meet the pixels
ADAM_SIZE = 0.2  # the typical size of an entry of an AdamW update, which puts both rates on one scale
MAX_PADDED = 2**23  # values in one batch of matrices of several shapes
QUINTIC = (3.4445, -4.775, 2.0315)  # from Jordan et al., "Muon: An optimizer for hidden layers", 2024


class MuonAdamW(Optimizer):
    """Muon for the weights of hidden dense layers, and AdamW for all other parameters.

    `torch.optim.Muon` takes matrices only, and works in bfloat16, which most processors emulate slowly.

    Args:
        lr: Muon's learning rate.
        adamw_share: AdamW's learning rate, as a share of that.
        momentum: Muon's, in Nesterov's form.
        betas: AdamW's.
        weight_decay: Of the matrices that Muon updates.
        convolutions: Give Muon the kernels of convolutions too, each as a matrix with a row for each channel.
        eps: AdamW's. With this and the arguments below, it takes all that `torch.optim.AdamW` takes.
        amsgrad: AdamW's.
        maximize: Climb the gradient, under both rules.
        foreach: AdamW's. By default the quickest kernel that fits is used.
        capturable: AdamW's.
        differentiable: Must be false.
        fused: AdamW's.
    """

    def __init__(
        self,
        params: Iterable[Any],
        lr: float = 0.01,
        adamw_share: float = 0.3,
        momentum: float = 0.95,
        betas: tuple[float, float] = (0.9, 0.99),
        weight_decay: float = 0.05,
        convolutions: bool = False,
        *,
        eps: float = 1e-8,
        amsgrad: bool = False,
        maximize: bool = False,
        foreach: bool | None = None,
        capturable: bool = False,
        differentiable: bool = False,
        fused: bool | None = None,
    ) -> None:
        require(min(lr, adamw_share, weight_decay, eps) >= 0, "lr, adamw_share, weight_decay and eps must be 0 or more")
        require(all(0 <= share < 1 for share in (momentum, *betas)), "momentum and betas must be from 0 to below 1")
        require(not differentiable, "a step of MuonAdamW cannot be differentiated. Use AdamW")
        settings = {"momentum": momentum, "betas": betas, "weight_decay": weight_decay, "adamw_share": adamw_share}
        settings |= {"eps": eps, "amsgrad": amsgrad, "maximize": maximize}
        settings |= {"foreach": foreach, "capturable": capturable, "fused": fused}
        super().__init__(params, {"lr": lr, **settings, "convolutions": convolutions})

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for own in self.param_groups:
            group = self.defaults | own  # an older checkpoint's groups lack the newer settings
            matrices: dict[torch.Size, list[Any]] = defaultdict(list)
            others: list[Any] = []
            for parameter in (p for p in group["params"] if p.grad is not None):
                shape = parameter.shape
                hidden = len(shape) == 2 and max(MIN_SIDE, max(shape) / MAX_ASPECT) <= min(shape)
                hidden |= group["convolutions"] and len(shape) == 4 and min(shape[:2]) >= MIN_SIDE
                (matrices[shape] if hidden else others).append(parameter)
            for alike in _batches(list(matrices.values())):
                self._muon(alike, group)
            self._adamw(others, group)
        return loss

    def _muon(self, parameters: list[Any], group: dict[str, Any]) -> None:
        velocities, gradients = self._buffers(parameters, "velocity"), [p.grad for p in parameters]
        torch._foreach_lerp_(velocities, gradients, 1 - group["momentum"])
        rate = group["lr"] * ADAM_SIZE * (1 if group["maximize"] else -1)
        if all(parameter.shape == parameters[0].shape for parameter in parameters):
            ahead = torch.stack(torch._foreach_lerp(gradients, velocities, group["momentum"]))
            updates = orthogonalize(ahead.flatten(2)).reshape(ahead.shape).unbind()
            rate *= math.sqrt(_sides(parameters[0])[1])
        else:
            key = tuple((p.shape, p.stride(), p.device, p.dtype) for p in parameters)
            known = vars(self).setdefault("_padded", {})  # an optimizer is pickled without it
            known[key] = padded = known.get(key) or _Padded(parameters)
            updates = padded.updates(gradients, velocities, group["momentum"])
        torch._foreach_mul_(parameters, 1 - group["lr"] * group["weight_decay"])
        torch._foreach_add_(parameters, updates, alpha=rate)

    def _adamw(self, parameters: list[Any], group: dict[str, Any]) -> None:
        gradients = [p.grad for p in parameters]
        moments = self._buffers(parameters, "exp_avg"), self._buffers(parameters, "exp_avg_sq")
        peaks = self._buffers(parameters, "max_exp_avg_sq") if group["amsgrad"] else []
        beside = group["fused"] or group["capturable"]  # those kernels want the step counts on the device
        for parameter in (p for p in parameters if "step" not in self.state[p]):
            self.state[parameter]["step"] = torch.zeros((), device=parameter.device if beside else "cpu")
        settings = {key: group[key] for key in ("eps", "amsgrad", "maximize", "capturable")}
        settings |= {"lr": group["lr"] * group["adamw_share"], "beta1": group["betas"][0], "beta2": group["betas"][1]}
        # The fused kernel reads all its tensors in one layout.
        tensors = (*parameters, *gradients, *moments[0], *moments[1], *peaks)
        fused = group["fused"] is not False and not group["foreach"]
        fused = fused and all((t.is_cpu or beside) and t.is_contiguous() for t in tensors)
        settings |= {"fused": fused, "foreach": not fused and group["foreach"] is not False, "weight_decay": 0.0}
        adamw(parameters, gradients, *moments, peaks, [self.state[p]["step"] for p in parameters], **settings)

    def _buffers(self, parameters: list[Any], name: str) -> list[Tensor]:
        for parameter in parameters:
            if name not in self.state[parameter]:
                self.state[parameter][name] = torch.zeros_like(parameter)
        return [self.state[parameter][name] for parameter in parameters]


class _Padded:
    """Matrices of several shapes as one batch. Rows and columns of zeros change nothing in the iteration."""

    def __init__(self, parameters: list[Tensor]) -> None:
        like, sides = parameters[0], list(map(_sides, parameters))
        self.batch = like.new_zeros(len(sides), *map(max, zip(*sides, strict=True)))
        self.flat = like.new_empty(sum(parameter.numel() for parameter in parameters))
        self.views, places, sizes, start = [], [], [], 0
        for index, (parameter, (short, long)) in enumerate(zip(parameters, sides, strict=True)):
            own = (index * self.batch.shape[1] + torch.arange(short))[:, None] * self.batch.shape[2] + torch.arange(
                long
            )
            own = (own if len(parameter) == short else own.T).reshape(parameter.shape)
            strides = torch.empty_like(parameter).stride()  # in its own layout, which the joint kernels need
            places.append(
                torch.empty_strided(own.shape, strides, dtype=own.dtype).copy_(own).as_strided([own.numel()], [1])
            )
            self.views.append(self.flat.as_strided(own.shape, strides, start))
            sizes.append(math.sqrt(long))
            start += own.numel()
        self.places = torch.cat(places).to(like.device)
        self.sizes = torch.tensor(sizes).view(-1, 1, 1).to(like)

    def updates(self, gradients: list[Tensor], velocities: list[Tensor], momentum: float) -> tuple[Tensor, ...]:
        """Each matrix's orthogonalized direction, times the root of its longer side."""
        torch._foreach_copy_(self.views, gradients)
        torch._foreach_lerp_(self.views, velocities, momentum)
        self.batch.view(-1).index_copy_(0, self.places, self.flat)
        torch.index_select(orthogonalize(self.batch).mul_(self.sizes).view(-1), 0, self.places, out=self.flat)
        return tuple(self.views)


def _sides(parameter: Tensor) -> list[int]:
    """As a matrix, the shorter first."""
    return sorted([len(parameter), parameter.numel() // len(parameter)])


def _batches(shapes: list[list[Tensor]]) -> list[list[Tensor]]:
    """A processor takes each shape by itself. An accelerator waits for launches, so it takes small ones together."""
    if not shapes or shapes[0][0].is_cpu or len({(own[0].device, own[0].dtype) for own in shapes}) > 1:
        return shapes
    batches: list[list[Tensor]] = []
    for alike in sorted(shapes, key=lambda own: _sides(own[0])):
        joined = (batches[-1] if batches else []) + alike
        size = len(joined) * math.prod(map(max, zip(*map(_sides, joined), strict=True)))
        batches[-1:] = [joined] if size <= MAX_PADDED or not batches else [batches[-1], alike]
    return batches


def orthogonalize(matrices: Tensor, steps: int = 5) -> Tensor:
    """Bring the singular values of (B, m, n) matrices near to one, by a Newton–Schulz iteration."""
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalize(matrices.mT, steps).mT
    a, b, c = QUINTIC
    x = at_least_float32(matrices)
    x = x / x.norm(dim=(1, 2), keepdim=True).clamp_min(1e-12)
    with full_precision(x.device):  # under TF32 the iteration on the Gram matrix diverges
        if x.shape[2] > MAX_ASPECT * x.shape[1]:  # the same iteration on small square matrices, applied once at the end
            gram = x.bmm(x.mT)
            identity = torch.eye(x.shape[1], device=x.device, dtype=x.dtype)
            product = identity.expand_as(gram)
            for _ in range(steps):
                factor = torch.baddbmm(gram, gram, gram, beta=b, alpha=c).add_(identity, alpha=a)
                product, gram = factor.bmm(product), factor.bmm(gram).bmm(factor)
            return product.bmm(x).to(matrices.dtype)
        for _ in range(steps):
            gram = x.bmm(x.mT)
            x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x.to(matrices.dtype)
