"""The figures of ``pupil``: the traces, where the eye was found, and single frames with their fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from acimg.base.numerics import Array, even_edges
from acimg.behaviour.pupil_fit import DOUBTS, Square
from acimg.behaviour.pupil_trace import SURE, Example, PupilTrace
from acimg.figures.images import grey_picture
from acimg.figures.style import BLUE, INK, ORANGE, style, svg

FIGURES = "trace", "frame"
_MOST_POINTS = 2000  # of a line; a longer trace is drawn as the range in each of that many stretches
_MOST_DOUBTFUL = 24  # pictures
_YELLOW = "#f0e442"


@dataclass(frozen=True)
class Shown:
    """One frame on the page."""

    picture: str  # a data URI
    side: int  # px
    outline: str  # the points of an SVG polygon, or empty
    caption: str
    is_sure: bool


def gallery(examples: Sequence[Example], trace: PupilTrace, time_s: Array) -> dict[str, list[Shown]]:
    """Return the frames to show under each heading, with the doubtful ones first."""
    by_frame = {one.frame: one for one in sorted(examples, key=lambda one: (one.frame, not one.is_hardest))}
    doubtful = [one for one in by_frame.values() if trace.doubt[one.frame] != SURE]
    sure = [one for one in by_frame.values() if trace.doubt[one.frame] == SURE]
    groups = {
        "Frames without a value": doubtful[:: -(-len(doubtful) // _MOST_DOUBTFUL) or 1],
        "The least certain frames that have a value": [one for one in sure if one.is_hardest],
        "Ordinary frames": [one for one in sure if not one.is_hardest],
    }
    return {title: [_shown(one, trace, time_s) for one in group] for title, group in groups.items() if group}


def _shown(example: Example, trace: PupilTrace, time_s: Array) -> Shown:
    frame, ellipse, image = example.frame, example.fit.ellipse, example.close_up
    is_sure = trace.doubt[frame] == SURE
    outcome = f"{trace.diameter[frame]:.1f} px" if is_sure else DOUBTS[trace.doubt[frame]]
    return Shown(
        grey_picture(image, np.ones(image.shape, bool), top=98),
        len(image),
        " ".join(f"{x:.1f},{y:.1f}" for x, y in ellipse.outline + 0.5) if ellipse else "",
        f"Frame {frame:,}{f', {time_s[frame]:.2f} s' * bool(np.isfinite(time_s[frame]))}: {outcome}",
        bool(is_sure),
    )


def draw_figures(
    frames: pd.DataFrame, frame: Array, box: tuple[slice, slice], square: Square, face: tuple[slice, slice]
) -> dict[str, str]:
    with style():
        return {
            "trace": svg(_traces(frames.dropna(subset="time_s"))),
            "frame": svg(_frame(frame, box, square, face)),
        }


def _traces(frames: pd.DataFrame) -> Figure:
    figure = Figure((11, 4.6))
    figure.subplots_adjust(0.06, 0.09, 0.99, 0.98, hspace=0.15)
    size, gaze, motion = figure.subplots(3, sharex=True, height_ratios=(3, 2, 2))
    firsts = np.unique(even_edges(len(frames), _MOST_POINTS)[:-1])
    times, unit = frames.time_s.to_numpy()[firsts], "deg" if "x_deg" in frames else "px"
    lines = [(size, frames.diameter, INK, ""), (motion, frames.motion_energy, INK, "")]
    for name, colour in (("x", BLUE), ("y", INK)):
        values = frames.get(f"{name}_deg", frames[name])
        lines.append((gaze, values - values.median() if values.count() else values, colour, name))
    for ax, values, colour, label in lines:
        ranges = np.array([extreme.reduceat(values.to_numpy(), firsts) for extreme in (np.fmin, np.fmax)])
        ax.plot(times.repeat(2), ranges.T.ravel(), color=colour, linewidth=0.7, label=label)
    unseen = times[np.logical_or.reduceat(frames.diameter.isna().to_numpy(), firsts)]
    size.plot(unseen, np.full(len(unseen), 0.02), "|", color=ORANGE, transform=size.get_xaxis_transform())
    size.set(ylabel="Diameter (px)")
    gaze.set(ylabel=f"Centre ({unit})")
    gaze.legend(loc="upper right", ncols=2, frameon=False)
    motion.set(ylabel="Motion energy", xlabel="Time (s)", xmargin=0.005)
    return figure


def _frame(frame: Array, box: tuple[slice, slice], square: Square, face: tuple[slice, slice]) -> Figure:
    figure = Figure((5.5, float(np.clip(5 * frame.shape[0] / frame.shape[1], 1.5, 5.5)) + 0.5))
    ax = figure.add_axes((0.1, 0.12, 0.88, 0.86))
    ax.imshow(frame.astype(np.float32), cmap="gray")
    corner = box[1].start + square.left - 0.5, box[0].start + square.top - 0.5
    ax.add_patch(Rectangle(corner, square.side, square.height, fill=False, edgecolor=_YELLOW))
    if frame[face].shape != frame.shape:
        corner = face[1].start - 0.5, face[0].start - 0.5
        ax.add_patch(Rectangle(corner, *frame[face].shape[::-1], fill=False, edgecolor=BLUE))
    ax.set(xlabel="x (px)", ylabel="y (px)")
    return figure
