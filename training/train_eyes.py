"""Fit the network that marks pupils, on simulated eyes. This needs PyTorch, which acimg itself does not."""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from descent import descend
from eyes import Eyes
from torch import Tensor, nn
from torch.nn import functional

from acimg.behaviour.eye_network import CHANNELS, INPUTS, SIDE, STEP, network_input

BATCH, RATE, DECAY = 16, 5e-3, 0.05


class Network(nn.Module):
    """The network of ``run_network``, layer by layer under the same names."""

    def __init__(self) -> None:
        super().__init__()
        sizes = dict.fromkeys(("bottom1", "bottom2"), (3, CHANNELS[-1], CHANNELS[-1]))
        for level, (before, channels) in enumerate(pairwise((STEP**2 * INPUTS, *CHANNELS))):
            sizes |= {f"into{level}": (3, before, channels), f"down{level}": (3, channels, channels)}
            if level:
                sizes |= {f"back{level - 1}": (1, channels, before), f"up{level - 1}": (3, before, before)}
        self.sizes = sizes | {"answer": (1, CHANNELS[0], 3)}
        self.layers = nn.ModuleDict(
            {
                name: nn.Linear(side**2 * inputs, outputs)
                for name, (side, inputs, outputs) in self.sizes.items()
            }
        )
        self.layers["answer"].bias.data[:] = -2

    def kernel(self, name: str) -> Tensor:
        """Return a layer's weights as (outputs, rows, columns, inputs)."""
        side, inputs, outputs = self.sizes[name]
        return self.layers[name].weight.view(outputs, side, side, inputs)

    def forward(self, pixels: Tensor) -> Tensor:
        """Return the log odds (pictures, 3, y, x), from inputs (pictures, channels, y, x)."""

        def layer(name: str, values: Tensor) -> Tensor:
            kernel = self.kernel(name).permute(0, 3, 1, 2)
            return functional.conv2d(values, kernel, self.layers[name].bias, padding=kernel.shape[-1] // 2)

        def improved(name: str, values: Tensor) -> Tensor:
            return values + layer(name, values).relu_()

        values = functional.pixel_unshuffle(pixels, STEP).contiguous(memory_format=torch.channels_last)
        levels = []
        for level in range(len(CHANNELS)):
            values = layer(f"into{level}", functional.avg_pool2d(values, 2) if level else values).relu_()
            levels.append(values := improved(f"down{level}", values))
        values = improved("bottom2", improved("bottom1", values))
        for level in reversed(range(len(CHANNELS) - 1)):
            coarse = functional.interpolate(layer(f"back{level}", values), scale_factor=2)
            values = improved(f"up{level}", levels[level] + coarse)
        return layer("answer", values)

    def weights(self) -> dict[str, np.ndarray]:
        kernels = {name: self.kernel(name).permute(1, 2, 3, 0) for name in self.sizes}
        biases = {f"{name}_bias": layer.bias for name, layer in self.layers.items()}
        return {
            name: x.detach().contiguous().numpy().astype(np.float16) for name, x in (kernels | biases).items()
        }


def examples(count: int, seed: int) -> tuple[Tensor, Tensor]:
    """Return the inputs and the true masks of simulated eyes, in half precision to save memory."""
    eyes = Eyes(seed)
    inputs = torch.empty((count, INPUTS, SIDE, SIDE), dtype=torch.float16)
    masks = torch.empty((count, 3, SIDE // STEP, SIDE // STEP), dtype=torch.float16)
    for row in range(count):
        image, true = eyes.example()
        inputs[row], masks[row] = (
            torch.from_numpy(network_input(image)).permute(2, 0, 1),
            torch.from_numpy(true),
        )
    return inputs, masks


def loss(odds: Tensor, masks: Tensor) -> Tensor:
    """Return the cross-entropy of each kind of mask. A small pupil counts nearly as much as a large one."""
    entropy = functional.binary_cross_entropy_with_logits(odds, masks, reduction="none").sum((2, 3))
    areas = masks.sum((2, 3))
    weights = torch.where(areas > 1, (areas + 10) ** -0.6, 0.07)
    return (entropy * weights).mean(0) * torch.tensor([1, 1, 0.6])


def fit(network: Network, inputs: Tensor, masks: Tensor, steps: int, bfloat16: bool) -> None:
    def losses(step: int) -> Tensor:
        rows, axes = torch.randint(len(inputs), (BATCH,)), [(), (2,), (3,), (2, 3)][step % 4]
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            odds = network(inputs[rows].flip(axes).float())
        return loss(odds.float().contiguous(), masks[rows].flip(axes).float())

    descend(network, losses, steps, rate=RATE, decay=DECAY, limit=10.0)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("out", type=Path, help="the .npz file for the weights")
    options.add_argument("--eyes", type=int, default=48000)
    options.add_argument("--steps", type=int, default=12000)
    options.add_argument("--bfloat16", action="store_true", help="quicker, if the processor has such numbers")
    arguments = options.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    network = Network()
    fit(network, *examples(arguments.eyes, seed=0), arguments.steps, arguments.bfloat16)
    fitted_on = f"{arguments.eyes} simulated eyes of training/eyes.py, and no real one."
    np.savez_compressed(arguments.out, **network.weights(), fitted_on=fitted_on)


if __name__ == "__main__":
    main()
