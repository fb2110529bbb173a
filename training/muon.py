"""The optimiser that fits the networks for spikes and for eyes."""

import torch
from torch import nn


class Muon(torch.optim.Optimizer):
    """Momentum whose steps are made orthogonal (Jordan et al. 2024), in float32.

    PyTorch's own version works in bfloat16, which takes longer than the network itself on most processors.
    """

    def __init__(self, matrices: list[nn.Parameter], rate: float, decay: float) -> None:
        super().__init__(matrices, {"lr": rate, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for matrix in group["params"]:
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
            change = matrix.grad.lerp(momentum.lerp_(matrix.grad, 0.08), 0.92)
            tall = len(change) > change.shape[1]
            change = (change.T if tall else change) / (change.norm() + 1e-7)
            for _ in range(5):
                gram = change @ change.T
                change = change.addmm(gram.addmm(gram, gram, beta=-4.775, alpha=2.0315), change, beta=3.4445)
            matrix.mul_(1 - group["lr"] * group["decay"])
            matrix.sub_(change.T if tall else change, alpha=group["lr"] * 0.2 * max(matrix.shape) ** 0.5)
