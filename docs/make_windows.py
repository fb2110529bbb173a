"""Draw the figure of the baseline and the response windows, for a short and a long stimulus."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from acimg.analysis.responses.design import Design, gaps_after, usual_interval

ONSETS, DURATIONS, NAMES = np.array([1.5, 5.5, 11.0]), np.array([0.2, 2.0, 0.2]), ["tone", "ramp"]
PERIOD = 1 / 30


def main() -> None:
    design = Design(
        ONSETS,
        np.array([0, 1, 0]),
        DURATIONS,
        NAMES,
        usual_interval(ONSETS),
        PERIOD,
        None,
        gaps_after(ONSETS),
    )
    figure, axes = plt.subplots(figsize=(9, 2.4), layout="constrained")
    time = np.arange(0, 13, PERIOD)
    rate = sum(np.exp(-0.5 * ((time - peak) / 0.1) ** 2) for peak in ONSETS + DURATIONS)
    axes.plot(time, rate + np.random.default_rng(0).normal(0, 0.04, len(time)), color="#0072b2", linewidth=1)
    for onset, duration, end, code in zip(ONSETS, DURATIONS, design.ends, design.codes, strict=True):
        baseline = axes.axvspan(onset - design.baseline, onset, color="#e3e6ea", linewidth=0)
        window = axes.axvspan(onset, onset + end, color="#fdf0cf", linewidth=0)
        (bar,) = axes.plot([onset, onset + duration], [-0.25, -0.25], "k", linewidth=5, solid_capstyle="butt")
        axes.text(onset, -0.55, NAMES[code])
    labels = "baseline", "response window", "stimulus"
    figure.legend([baseline, window, bar], labels, loc="outside upper center", ncols=3, frameon=False)
    axes.set(xlabel="Time (s)", ylabel="A cell's rate", yticks=[], xlim=(-0.2, 13), ylim=(-0.65, 1.2))
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).with_name("windows.png"), dpi=100)


if __name__ == "__main__":
    main()
