"""Muon (K. Jordan et al. 2024): momentum that is made orthogonal before each step.

PyTorch's own takes no convolutions, and works in bfloat16, which most CPUs only emulate.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM, _DECAY = 0.93, 0.03
_NEWTON_SCHULZ = 3.4445, -4.775, 2.0315


class Muon:
    def __init__(self, weights: Iterable[Tensor]) -> None:
        self.weights = list(weights)
        self.momenta = [torch.zeros_like(weight) for weight in self.weights]

    def step(self, rate: float) -> None:
        for weight, momentum in zip(self.weights, self.momenta, strict=True):
            momentum.lerp_(weight.grad, 1 - _MOMENTUM)
            ahead = weight.grad.lerp(momentum, _MOMENTUM).permute(0, 2, 3, 1)
            step = _orthogonalised(ahead.flatten(1)).reshape(ahead.shape).permute(0, 3, 1, 2)
            weight.data.mul_(1 - _DECAY * rate).sub_(step, alpha=rate)


def _orthogonalised(matrix: Tensor) -> Tensor:
    if len(matrix) > len(matrix.T):
        return _orthogonalised(matrix.T).T
    linear, cubic, quintic = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(4):
        gram = matrix @ matrix.T
        matrix = matrix.addmm(
            gram.addmm(gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear
        )
    return matrix
