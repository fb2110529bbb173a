"""The loop that fits the networks for spikes and for pupils."""

import time
from collections.abc import Callable

import numpy as np
import torch
from muon import Muon
from torch import Tensor, nn

_WARM_UP, _REPORTED = 50, 500  # steps in which the rate rises, and between two lines of progress


def descend(
    network: nn.Module,
    losses: Callable[[int], Tensor],
    steps: int,
    *,
    rate: float,
    decay: float,
    limit: float,
) -> None:
    """Lower the sum of the ``losses``, which returns its parts on a new batch, given the step's number.

    Matrices are fitted by Muon with weight ``decay``, and the other weights by Adam. The learning ``rate``
    falls linearly to 0, and the length of the gradient is cut to ``limit``.
    """
    matrices = [x for x in network.parameters() if x.ndim == 2 and len(x) > 1]
    others = [x for x in network.parameters() if x.ndim == 1 or len(x) == 1]
    optimisers = [Muon(matrices, rate, decay), torch.optim.AdamW(others, rate, weight_decay=0, fused=True)]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(one, lambda step: min((step + 1) / _WARM_UP, 1 - step / steps))
        for one in optimisers
    ]
    start, recent = time.process_time(), []
    for step in range(1, steps + 1):
        parts = losses(step)
        network.zero_grad()
        parts.sum().backward()
        nn.utils.clip_grad_norm_(network.parameters(), limit, foreach=True)
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            schedule.step()
        recent.append(parts.detach().numpy())
        if step % _REPORTED == 0 or step == steps:
            means = np.mean(recent[-_REPORTED:], axis=0).round(4)
            print(f"Step {step}: losses {means}, {time.process_time() - start:.0f} s", flush=True)
