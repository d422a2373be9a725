"""SOAP: Adam in the eigenbasis of each layer's gradients.

Vyas et al. (2024), "SOAP: Improving and Stabilizing Shampoo using Adam", arXiv:2409.11321. Small
smooth networks reach in a thousand of its steps what Adam does not in ten thousand.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

_MOMENTUM, _MEMORY = 0.9, 0.98
_STEPS_A_BASIS = 25
_WIDEST_ROTATED = 600  # beyond it, a side costs more than it gains


class Soap(torch.optim.Optimizer):
    """A layer's weight and bias are one matrix, with a row for each unit; so is any other array."""

    def __init__(self, layers: Iterable[nn.Module], rate: float, decay: float) -> None:
        groups, seen = [], set[Tensor]()  # layers may share weights
        for layer in layers:
            own = [p for p in layer.parameters(False) if p.requires_grad and p not in seen]
            seen.update(own)
            is_one = len({each.shape[:1] for each in own}) == 1
            groups += [{"params": each} for each in ([own] if is_one else [[p] for p in own])]
        super().__init__(groups, {"lr": rate, "weight_decay": decay})

    def step(self, closure: Any = None) -> Any:
        loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                weight, *_ = own = group["params"]
                if any(each.grad is None for each in own):
                    continue
                blocks = [each.grad.reshape(*each.shape[:1] or (1,), -1) for each in own]
                gradient = torch.cat(blocks, dim=1)
                # In half precision the squares of small gradients would be zero.
                gradient = gradient.to(torch.promote_types(gradient.dtype, torch.float32))
                change = _direction(self.state[weight], gradient)
                weight.mul_(1 - group["lr"] * group["weight_decay"] * (weight.ndim > 1))
                changes = change.split([block.shape[1] for block in blocks], dim=1)
                for each, step in zip(own, changes, strict=True):
                    each.sub_(step.reshape(each.shape), alpha=group["lr"])
        return loss


def _direction(state: dict[str, Any], gradient: Tensor) -> Tensor:
    if not state:
        state.update(step=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        sides = [size if size <= _WIDEST_ROTATED else 0 for size in gradient.shape]
        state.update(spreads=[gradient.new_zeros(size, size) for size in sides], bases=[None, None])
    step = state["step"]
    state["step"] += 1
    for side, (spread, view) in enumerate(
        zip(state["spreads"], (gradient, gradient.T), strict=True)
    ):
        if len(spread) and step % 2 == 0:
            spread.addmm_(view, view.T, beta=_MEMORY**2)
        if len(spread) and (step % _STEPS_A_BASIS == 0 or step in (2, 6, 12)):
            scaled = spread / (spread.trace() + 1e-30)
            scaled.diagonal().add_(1e-7)
            # On the CPU, since Apple's GPUs have no float64. The matrix is small.
            axes = torch.linalg.eigh(scaled.nan_to_num().cpu().double())[1]
            state["bases"][side] = axes.to(spread.dtype).to(spread.device)
    left, right = state["bases"]
    turned = _rotate(
        torch.stack([gradient, state["mean"].lerp_(gradient, 1 - _MOMENTUM)]), left, right
    )
    size = state["square"].lerp_(turned[0].square(), 1 - _MEMORY).sqrt().add_(1e-8)
    unbiased = (1 - _MEMORY ** (step + 1)) ** 0.5 / (1 - _MOMENTUM ** (step + 1))
    # A direction's size is stale just after the basis has turned.
    ratio = turned[1].div_(size).mul_(unbiased).clamp_(-2, 2)
    return _rotate(ratio, *(None if basis is None else basis.T for basis in (left, right)))


def _rotate(matrices: Tensor, left: Tensor | None, right: Tensor | None) -> Tensor:
    matrices = matrices if right is None else matrices @ right
    return matrices if left is None else left.T @ matrices
