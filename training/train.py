"""Fit the network that finds somata. This needs PyTorch, which acimg itself does not.

Some real fields are left out, so that they can score the very weights that are shipped.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from examples import example
from fields import Field, left_half, real_field
from tissue import Dice, simulated_field
from torch import Tensor, nn
from torch.nn import functional

from acimg.base.records import values_of
from acimg.stages.segmentation.network import ANGLES, STEP

LEFT_OUT, HALVED = ("neurofinder-00.05", "neurofinder-00.10"), "neurofinder-03.00"
SIMULATED, BATCH, RATE = 2000, 10, 4e-3
SHARES = {"simulated": 0.5, "00": 0.33, "01": 0.035, "02": 0.04, "03": 0.05, "04": 0.045}  # by lab
LAYERS = {
    "fine1": (8, 32),
    "fine2": (32, 32),
    "middle1": (32, 48),
    "middle2": (48, 48),
    "coarse1": (48, 64),
    "coarse2": (64, 64),
    "middle3": (48, 48),
    "fine3": (32, 32),
}
POINTWISE = {"to_middle": (64, 48), "to_fine": (48, 32), "answer": (32, 3 + len(ANGLES))}


class Network(nn.Module):
    """The network of ``run_network`` with batch normalisation, which ``weights`` folds into the kernels."""

    def __init__(self) -> None:
        super().__init__()
        self.kernels = nn.ModuleDict(
            {name: nn.Conv2d(*sizes, 3, padding=1, bias=False) for name, sizes in LAYERS.items()}
            | {name: nn.Conv2d(*sizes, 1) for name, sizes in POINTWISE.items()}
        )
        self.norms = nn.ModuleDict(
            {name: nn.BatchNorm2d(size, momentum=0.02) for name, (_, size) in LAYERS.items()}
        )
        self.kernels["answer"].bias.data[0] = -3

    def forward(self, pixels: Tensor) -> Tensor:
        def through(values: Tensor, *names: str) -> Tensor:
            for name in names:
                values = functional.relu(self.norms[name](self.kernels[name](values)), inplace=True)
            return values

        def up(name: str, values: Tensor) -> Tensor:
            return functional.interpolate(self.kernels[name](values), scale_factor=2)

        squares = functional.pixel_unshuffle(pixels, STEP).contiguous(memory_format=torch.channels_last)
        fine = through(squares, "fine1", "fine2")
        middle = through(functional.avg_pool2d(fine, 2), "middle1", "middle2")
        coarse = through(functional.avg_pool2d(middle, 2), "coarse1", "coarse2")
        middle = through(middle + up("to_middle", coarse), "middle3")
        return self.kernels["answer"](through(fine + up("to_fine", middle), "fine3"))

    def weights(self) -> dict[str, np.ndarray]:
        found = {}
        for name, kernel in self.eval().kernels.items():
            own = nn.utils.fuse_conv_bn_eval(kernel, self.norms[name]) if name in self.norms else kernel
            found |= {name: own.weight.permute(2, 3, 1, 0), f"{name}_bias": own.bias}
        return {name: values.detach().numpy().astype(np.float16) for name, values in found.items()}


def loss(found: Tensor, answers: Tensor, counted: Tensor, missed: Tensor) -> Tensor:
    """Return the training loss of a batch.

    A confident find without a label costs little in a field whose labels are known to miss somata.
    """
    odds, near = found[:, 0], answers[:, 0]
    sure = functional.max_pool2d(odds.detach().sigmoid() * (near == 0), 3, 1, 1) > missed[:, None, None]
    weights = counted * torch.where(sure & (near == 0), 0.15, 1.0)
    centres = functional.binary_cross_entropy_with_logits(odds, near, weights)
    errors = functional.smooth_l1_loss(found[:, 1:], answers[:, 1:], reduction="none", beta=0.1)
    return (
        centres
        + (counted.clamp(max=1) * near * (0.15 * errors[:, :2].mean(1) + 2 * errors[:, 2:].mean(1))).mean()
    )


def fit(network: Network, groups: dict[str, list[Field]], steps: int, dice: Dice) -> None:
    optimiser = torch.optim.AdamW(network.parameters(), RATE, weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, total_steps=steps, pct_start=0.08)
    start, recent = time.monotonic(), []
    network.train()
    for step in range(1, steps + 1):
        labs = dice.random.choice(list(SHARES), BATCH, p=list(SHARES.values()))
        batch = [
            values_of(example(groups[lab][dice.random.integers(len(groups[lab]))], dice)).values()
            for lab in labs
        ]
        pixels, *wanted = (torch.from_numpy(np.array(part, np.float32)) for part in zip(*batch, strict=True))
        cost = loss(network(pixels), *wanted)
        optimiser.zero_grad()
        cost.backward()
        optimiser.step()
        schedule.step()
        recent.append(cost.item())
        if step % 250 == 0 or step == steps:
            print(
                f"Step {step}: loss {np.mean(recent[-250:]):.4f}, {time.monotonic() - start:.0f} s",
                flush=True,
            )


def by_lab(fields: list[Field]) -> dict[str, list[Field]]:
    return {lab: [field for field in fields if f"-{lab}." in field.name] for lab in SHARES}


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("images", type=Path, help="the folder with the neurofinder-*.npz fields")
    options.add_argument("out", type=Path, help="the .npz file for the weights")
    options.add_argument("--steps", type=int, default=15000)
    arguments = options.parse_args()
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(0)
    torch.set_num_threads(1)
    fields = [real_field(path) for path in sorted(arguments.images.glob("neurofinder-*.npz"))]
    real = [left_half(own) if own.name == HALVED else own for own in fields if own.name not in LEFT_OUT]
    simulated = {"simulated": [simulated_field(seed) for seed in range(SIMULATED)]}
    network = Network().to(memory_format=torch.channels_last)
    fit(network, by_lab(real) | simulated, arguments.steps, Dice(SIMULATED))
    np.savez_compressed(arguments.out, **network.weights())


if __name__ == "__main__":
    main()
