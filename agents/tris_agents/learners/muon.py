"""Muon: momentum whose update of each hidden matrix is made orthogonal. The rest follows Adam.

torch has one only from 2.9 on, and it works in bfloat16, which many processors lack.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM = 0.95
_SMALLEST_SIDE = 12  # A narrower matrix is a head, whose rows need steps of their own sizes.
_NEWTON_SCHULZ = 3.4445, -4.775, 2.0315  # takes singular values in (0, 1] to about 1 in five steps


class Muon(torch.optim.Adam):
    def __init__(self, parameters: Iterable[Tensor], **options: Any) -> None:
        parameters = list(parameters)
        groups = [
            {"params": [each for each in parameters if _is_hidden(each) == is_hidden]}
            for is_hidden in (False, True)
        ]
        super().__init__(groups, **options)

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        hidden = self.param_groups[1]
        by_shape = defaultdict(list)  # Matrices of one shape are made orthogonal together.
        for matrix in (each for each in hidden["params"] if each.grad is not None):
            by_shape[matrix.shape].append(matrix)
        for shape, matrices in by_shape.items():
            updates = _orthogonal(torch.stack([*map(self._look_ahead, matrices)]))
            for matrix, update in zip(matrices, updates, strict=True):
                # At this scale the entries move as far as Adam's do, so one rate serves both.
                matrix.add_(update, alpha=-0.2 * hidden["lr"] * max(shape) ** 0.5)
                matrix.grad = None  # Adam then skips it.
        super().step()

    def _look_ahead(self, matrix: Any) -> Tensor:
        """Update the momentum of `matrix`, and return Nesterov's direction."""
        state = self.state[matrix]
        if not state:
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(matrix))
        return matrix.grad.lerp(state["momentum"].lerp_(matrix.grad, 1 - MOMENTUM), MOMENTUM)


def _is_hidden(parameter: Tensor) -> bool:
    return parameter.ndim == 2 and min(parameter.shape) >= _SMALLEST_SIDE


def _orthogonal(matrices: Tensor) -> Tensor:
    """Return about U V^T for each matrix U S V^T, by X <- (a + b X X^T + c (X X^T)^2) X."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonal(matrices.mT).mT
    (a, b, c), found = _NEWTON_SCHULZ, matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(5):
        gram = found @ found.mT
        found = found.baddbmm(gram.baddbmm(gram, gram, beta=b, alpha=c), found, beta=a)
    return found
