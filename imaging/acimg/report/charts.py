"""The report's charts of motion and traces."""

import io
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from acimg._numeric import Array, smooth
from acimg.report.images import data_uri
from acimg.results.stored import Plane
from acimg.traces.neuropil import subtract_neuropil

_WIDTH = 11.0  # inches
_DPI = 150
_INK, _BLUE, _ORANGE, _RED = "#22262b", "#0072b2", "#e69f00", "#d55e00"
_GREY = "#b9bfc7"
_SMOOTHING_SECONDS = 0.1
_EXAMPLE_SECONDS = 90.0
_RASTER = (700, 1400)  # most rows and columns


def motion_chart(plane: Plane, pixel_size: float) -> str:
    figure, (top, bottom) = _figure(3.0, 2, height_ratios=[2, 1])
    for shifts, name, colour in zip(plane.shifts.T * pixel_size, "yx", (_BLUE, _ORANGE), strict=True):
        top.plot(*_broken(plane, shifts), color=colour, linewidth=0.6, label=name)
    top.set_ylabel("Shift (µm)")
    top.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, frameon=False)
    match = plane.registration["match"]
    bottom.plot(*_broken(plane, match), color=_INK, linewidth=0.5)
    bad = plane.time_s[plane.bad_frames]
    bottom.plot(bad, np.zeros(len(bad)), "|", color=_RED, markersize=9, clip_on=False)
    bottom.set(ylabel="Match", xlabel="Time (s)", ylim=(0, max(1.2, float(np.percentile(match, 99.9)))))
    return _png(figure)


def example_rows(plane: Plane) -> list[int]:
    """Accepted cells at the 95th, 70th and 40th percentile of signal-to-noise ratio."""
    rows = np.flatnonzero(plane.rois["accepted"])
    ranked = rows[np.argsort(plane.rois["snr"][rows])]
    return list(dict.fromkeys(int(ranked[round(share * (len(ranked) - 1))]) for share in (0.95, 0.7, 0.4)))


def example_chart(plane: Plane, rows: list[int], fs: float, coefficient: float) -> str:
    """Each step of each example, around its largest transient."""
    figure, axes = _figure(4.8, 4, len(rows))
    rois, length = plane.rois, min(round(_EXAMPLE_SECONDS * fs), len(plane.time_s))
    for column, row in zip(np.reshape(axes, (4, -1)).T, rows, strict=True):
        f, neuropil, dff, rate = (plane.traces[name][row] for name in ("f", "f_neuropil", "dff", "rate"))
        start = int(np.clip(dff.argmax() - length // 2, 0, len(dff) - length))
        corrected = subtract_neuropil(f, neuropil, np.array(rois["neuropil_coefficient"][row]), coefficient)
        span = slice(start, start + length)
        for ax, trace in zip(column, (f, corrected, dff, rate), strict=True):
            ax.plot(*_broken(plane, trace, span), color=_GREY, linewidth=0.4)
            ax.plot(*_broken(plane, _smoothed(plane, trace, fs), span), color=_INK, linewidth=0.7)
        column[0].plot(*_broken(plane, neuropil, span), color=_ORANGE, linewidth=0.6)
        column[0].set_title(f"ROI {rois['roi'][row]}, SNR {rois['snr'][row]:.0f}", fontsize=9)
        column[-1].set_xlabel("Time (s)")
    for ax, label in zip(
        np.reshape(axes, (4, -1))[:, 0], ("F, neuropil", "Corrected F", "ΔF/F", "Rate (1/s)"), strict=True
    ):
        ax.set_ylabel(label)
    return _png(figure)


def raster_chart(plane: Plane, fs: float) -> str:
    """dF/F of every accepted cell on real time, the clearest at the top. Gaps stay white."""
    rows = np.flatnonzero(plane.rois["accepted"])
    rows = rows[np.argsort(-plane.rois["snr"][rows], kind="stable")]
    time = plane.time_s
    step = max((time[-1] - time[0]) / _RASTER[1], 0.15, 1.5 / fs)
    columns, firsts, frames = np.unique(
        ((time - time[0]) / step).astype(int), return_index=True, return_counts=True
    )
    image = np.full((len(rows), columns[-1] + 1), np.nan, np.float32)
    image[:, columns] = np.add.reduceat(plane.traces["dff"], firsts, axis=1)[rows] / frames
    figure, ax = _figure(float(np.clip(1.4 + len(rows) / 70, 2.2, 1 + _RASTER[0] / _DPI)), 1)
    extent = time[0], time[0] + step * image.shape[1], len(rows), 0
    top = max(float(np.nanpercentile(image, 99)), 1e-3)
    shown = ax.imshow(
        image, "magma", aspect="auto", vmin=0, vmax=top, extent=extent, interpolation_stage="data"
    )
    ax.set(xlabel="Time (s)", ylabel="Cell")
    figure.colorbar(shown, ax=ax, label="ΔF/F", fraction=0.03, pad=0.012, extend="max")
    figure.subplots_adjust(right=0.915)
    return _png(figure)


def averages_chart(means: Array, grid: Array, names: list[str], responsive: int) -> str:
    """``means`` is (cells, stimuli, times), with the responsive cells first."""
    figure, ax = _figure(float(np.clip(2 + len(means) / 70, 2.6, 1.4 + _RASTER[0] / _DPI)), 1)
    top = max(float(np.percentile(np.abs(means[: responsive or None]), 99.5)), 1e-6)
    image = with_breaks(means).reshape(len(means), -1)
    colours = colormaps["RdBu_r"].with_extremes(bad=_GREY)
    shown = ax.imshow(image, colours, aspect="auto", vmin=-top, vmax=top, interpolation_stage="data")
    ax.axhline(responsive - 0.5, color=_INK, linewidth=0.8)
    label_stimuli(ax, names, len(grid), int((grid < 0).sum()))
    ax.set(ylabel="Cell", ylim=(len(means) - 0.5, -0.5))
    figure.colorbar(shown, ax=ax, label="Rate (1/s)", fraction=0.03, pad=0.012, extend="both")
    figure.subplots_adjust(right=0.915, bottom=0.85 / figure.get_figheight())
    return _png(figure)


def with_breaks(means: Array) -> Array:
    """A NaN after each stimulus's time points."""
    return np.concatenate([means, np.full((*means.shape[:-1], 1), np.nan, means.dtype)], axis=-1)


def label_stimuli(ax: Axes, names: list[str], points: int, onset: int = 0) -> None:
    """A tick at each onset, or at some where there are many."""
    chosen = range(0, len(names), -(-len(names) // 30))
    labels = [names[n] if len(names[n]) <= 16 else f"{names[n][:15]}…" for n in chosen]
    style: dict[str, Any] = {"rotation": 35, "ha": "right"} if sum(map(len, labels)) > 110 else {"ha": "left"}
    ax.set_xticks([n * (points + 1) + onset for n in chosen], labels, parse_math=False, **style)


def _smoothed(plane: Plane, trace: Array, fs: float) -> Array:
    blocks = np.split(trace, plane.traces["block_starts"][1:])
    return np.concatenate([smooth(block, _SMOOTHING_SECONDS * fs) for block in blocks])


def _broken(plane: Plane, values: Array, span: slice = slice(None)) -> tuple[Array, Array]:
    """Times and values, with NaN at each gap so that no line crosses it."""
    time, starts = plane.time_s[span], plane.traces["block_starts"] - (span.start or 0)
    gaps = starts[(starts > 0) & (starts < len(time))]
    return np.insert(time, gaps, np.nan), np.insert(values[span], gaps, np.nan)


def _figure(height: float, rows: int, columns: int = 1, **grid: Any) -> tuple[Figure, Any]:
    figure = Figure((_WIDTH, height), _DPI)
    margins = {"left": 0.07, "right": 0.99, "bottom": 0.5 / height, "top": 1 - 0.3 / height, "wspace": 0.16}
    axes = figure.subplots(rows, columns, sharex="col", gridspec_kw=margins | grid)
    for ax in figure.axes:
        _plain(ax)
    return figure, axes


def _plain(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=8)
    ax.margins(x=0)
    ax.locator_params("y", nbins=4)


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format="png", dpi=_DPI, metadata={"Software": None}, pil_kwargs={"compress_level": 2}
    )
    return data_uri(buffer.getvalue(), "png")
