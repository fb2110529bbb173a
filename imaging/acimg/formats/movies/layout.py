"""How a run of pages divides into frames, planes and channels."""

import math
from dataclasses import dataclass

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.text import count
from acimg.checks.files import last_volume_incomplete, unequal_lengths
from acimg.checks.finding import Finding


@dataclass(frozen=True)
class Hints:
    """The user's statements about a recording's axes, which override those of the file."""

    planes: int | None = None
    channels: int | None = None
    axes: str | None = None
    dataset: str | None = None
    stack: bool = False  # a z-stack is expected, and is read as one volume whose planes are its images


@dataclass(frozen=True)
class Layout:
    """The order of a recording's pages.

    ``axes`` lists T, Z and C, slowest first. Each volume ends with ``flyback`` planes to skip.
    """

    axes: str = "TZC"
    planes: int = 1
    channels: int = 1
    flyback: int = 0

    def hinted(self, hints: Hints) -> "Layout":
        planes, channels = hints.planes or self.planes, hints.channels or self.channels
        axes = self.axes
        if hints.axes:
            axes = hints.axes.removesuffix("YX")
            if len(axes) == len(hints.axes):
                raise SettingsError(
                    f"--axes cannot be {hints.axes} here: this file is a series of images, so it ends with "
                    "YX."
                )
            planes = planes if "Z" in axes else hints.planes or 1
            channels = channels if "C" in axes else hints.channels or 1
            axes += "".join(axis for axis in "ZC" if axis not in axes)
        return Layout(axes, planes, channels, self.flyback if planes == self.planes else 0)

    def arrange(self, pages: Array) -> tuple[Array, list[Finding]]:
        """``pages`` as (frames, planes, channels), and a finding if some are left over."""
        sizes = {"Z": self.planes + self.flyback, "C": self.channels}
        sizes["T"], spare = divmod(len(pages), sizes["Z"] * sizes["C"])
        outer = [axis for axis in self.axes[: self.axes.index("T")] if sizes[axis] > 1]
        what = f"{count(self.planes, 'plane')} and {count(self.channels, 'channel')}"
        if spare >= self.planes * self.channels and self.axes == "TZC":  # only the last flyback is missing
            sizes["T"], spare = sizes["T"] + 1, 0
        if sizes["T"] == 0 or (spare and outer):
            raise AcimgError(
                f"{count(len(pages), 'image')} cannot be divided into {what}. Check --planes and --channels."
            )
        strides = {
            axis: math.prod(sizes[later] for later in self.axes[n + 1 :]) for n, axis in enumerate(self.axes)
        }
        t, z, c = np.ogrid[: sizes["T"], : self.planes, : self.channels]
        order = pages[t * strides["T"] + z * strides["Z"] + c * strides["C"]]
        return order, [last_volume_incomplete(spare)] if spare else []


def side_by_side(orders: list[Array]) -> tuple[Array, list[Finding]]:
    """Join the page numbers of channels that are in files of their own."""
    frames = min(len(order) for order in orders)
    uneven = any(len(order) > frames for order in orders)
    joined = np.concatenate([order[:frames] for order in orders], axis=2)
    return joined, [unequal_lengths("channels", frames)] if uneven else []


def z_stack_error(name: object, slices: int) -> AcimgError:
    return AcimgError(
        f"{name} is a z-stack of {count(slices, 'slice')}, not a time series. If the slices are really time "
        "points, pass --axes TYX (or TCYX with several channels). If each file is one volume of a series, "
        "pass them all with --axes TZYX."
    )
