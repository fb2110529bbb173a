"""Fit the network that infers spikes. This needs PyTorch, which acimg itself does not.

The neurons of the part "test" are never fitted, so that they can score the very weights that are shipped.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from descent import descend
from spike_examples import FRAMES, Examples
from spike_sets import FITTING_PARTS, read_sets
from torch import Tensor, nn
from torch.nn import functional

from acimg.base.records import values_of
from acimg.stages.spikes.network import CHANNELS, INPUTS
from acimg.stages.spikes.summary import FEATURES

BATCH, STATE, RATE, DECAY = 16, 48, 6e-3, 0.1
IN_NOISE = 0.012  # spikes per second that pure noise may give without a loss


class Network(nn.Module):
    """The network of ``run_network``, layer by layer under the same names."""

    def __init__(self, indicators: int) -> None:
        super().__init__()
        sizes = {"context1": (FEATURES + indicators, STATE), "context2": (STATE, STATE), "gain": (STATE, 1)}
        self.adjusted = {"last": CHANNELS[0]}
        for level, channels in enumerate(CHANNELS):
            sizes[f"into{level}"] = (2 * CHANNELS[level - 1] if level else 7 * INPUTS, channels)
            self.adjusted[f"down{level}"] = channels
            if level + 1 < len(CHANNELS):
                sizes[f"back{level}"] = (CHANNELS[level + 1], 2 * channels)
                self.adjusted[f"up{level}"] = channels
        sizes |= {f"{name}_adjustment": (STATE, 2 * channels) for name, channels in self.adjusted.items()}
        self.layers = nn.ModuleDict(
            {name: nn.Linear(*size) for name, size in (sizes | {"answer": (CHANNELS[0], 1)}).items()}
            | {name: nn.Linear(3 * size, size, bias=False) for name, size in self.adjusted.items()}
        )
        for name, layer in self.layers.items():
            if name.endswith(("adjustment", "gain")):
                nn.init.zeros_(layer.weight)
                nn.init.zeros_(layer.bias)
        self.layers["answer"].bias.data[:] = -3

    def forward(self, inputs: Tensor, context: Tensor) -> Tensor:
        """Return the spikes (traces, frames). Inside, time comes before the channels, for speed."""

        def layer(name: str, values: Tensor) -> Tensor:
            linear, channels = self.layers[name], values.shape[-1]
            if (taps := linear.in_features // channels) == 1:
                return linear(values)
            kernel = linear.weight.view(-1, 1, taps, channels).permute(0, 3, 1, 2)
            image = values[:, None].permute(0, 3, 1, 2)
            return (
                functional.conv2d(image, kernel, linear.bias, padding=(0, taps // 2))
                .permute(0, 2, 3, 1)
                .squeeze(1)
            )

        def adjusted(name: str, values: Tensor) -> Tensor:
            gains, offsets = layer(f"{name}_adjustment", state)[:, None].chunk(2, dim=-1)
            return torch.addcmul(offsets, layer(name, values), 1 + gains).relu_()

        state = layer("context2", layer("context1", context).relu()).relu()
        values, levels = inputs.transpose(1, 2).contiguous(), []
        for level in range(len(CHANNELS)):
            values = layer(
                f"into{level}", values.reshape(len(values), -1, 2 * values.shape[-1]) if level else values
            )
            values = values + adjusted(f"down{level}", values)
            levels.append(values)
        for level in reversed(range(len(CHANNELS) - 1)):
            values = levels[level] + layer(f"back{level}", values).reshape(levels[level].shape)
            values = values + adjusted(f"up{level}", values)
        drive = layer("answer", adjusted("last", values))[..., 0]
        return functional.softplus(drive) * layer("gain", state).exp()

    def weights(self) -> dict[str, np.ndarray]:
        names = {name: name.removeprefix("layers.").removesuffix(".weight") for name in self.state_dict()}
        return {
            names[name].replace(".", "_"): x.numpy().astype(np.float16)
            for name, x in self.state_dict().items()
        }


def smoothed(values: Tensor, sigma: Tensor) -> Tensor:
    """Return each row smoothed by a Gaussian with its own ``sigma`` in frames."""
    lags = torch.arange(FRAMES)
    taps = torch.exp(-0.5 * (torch.minimum(lags, FRAMES - lags) / sigma[:, None]) ** 2)
    return torch.fft.irfft(torch.fft.rfft(values) * torch.fft.rfft(taps / taps.sum(1, keepdim=True)))


def loss(
    found: Tensor, spikes: Tensor, counted: Tensor, fs: Tensor, rate: Tensor, pure_noise: Tensor
) -> Tensor:
    """Return the loss of a batch, as its parts for the timing, the time course, the count and pure noise."""
    found, frames = found * counted, counted.sum(1)
    true_count = spikes.sum(1)
    fine, true_fine = (smoothed(x, 0.025 * fs).clamp(min=0) + 1e-3 / fs[:, None] for x in (found, spikes))
    deviance = (fine - true_fine + true_fine * (true_fine / fine).log()).sum(1) * fs / frames
    timing = deviance / (rate + 0.05) ** 0.7
    pair = [smoothed(x, (0.1 * fs).clamp(min=1)) for x in (found, spikes)]
    a, b = ((x - (x.sum(1) / frames)[:, None]) * counted for x in pair)
    correlation = (a * b).sum(1) / ((a.square().sum(1) + 1e-3) * (b.square().sum(1) + 1e-3)).sqrt()
    course = (1 - correlation) * true_count / (true_count + 5)
    count = ((found.sum(1) + 2) / (true_count + 2)).log().abs()
    invented = pure_noise * (((found.sum(1) * fs / frames - IN_NOISE).relu() + 0.01).sqrt() - 0.1)
    return torch.stack([0.15 * timing.mean(), 2 * course.mean(), 0.3 * count.mean(), 10 * invented.mean()])


def fit(network: Network, examples: Examples, steps: int) -> None:
    def losses(_: int) -> Tensor:
        batch = [values_of(one).values() for one in examples.batch(BATCH)]
        inputs, context, *wanted = (
            torch.from_numpy(np.array(x, np.float32)) for x in zip(*batch, strict=True)
        )
        return loss(network(inputs, context), *wanted)

    descend(network, losses, steps, rate=RATE, decay=DECAY, limit=2.0)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("sets", type=Path, help="the folder with the sets of recordings")
    options.add_argument("out", type=Path, help="the .npz file for the weights")
    options.add_argument("--steps", type=int, default=24000)
    options.add_argument("--parts", nargs="+", choices=FITTING_PARTS, default=FITTING_PARTS)
    options.add_argument("--without", nargs="+", default=[], metavar="SET", help="sets to leave out, as DS01")
    arguments = options.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    recordings = [
        one
        for one in read_sets(arguments.sets, arguments.parts)
        if not one.inhibitory and not one.set_name.startswith(tuple(arguments.without))
    ]
    examples = Examples(recordings, seed=0)
    network = Network(len(examples.indicators))
    fit(network, examples, arguments.steps)
    neurons = len({(one.set_name, one.neuron) for one in recordings})
    fitted_on = (
        f"{neurons} excitatory neurons of the Cascade database "
        f"(Rupprecht et al.), which are the parts {', '.join(arguments.parts)} in training/spike_sets.py of "
        f"{', '.join(sorted({one.set_name for one in recordings}))}; and simulated traces."
    )
    np.savez_compressed(
        arguments.out, **network.weights(), indicators=examples.indicators, fitted_on=fitted_on
    )


if __name__ == "__main__":
    main()
