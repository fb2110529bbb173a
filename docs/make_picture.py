"""Draw the README's picture. Run it in the folder in which the tutorial was followed."""

from pathlib import Path

import matplotlib.pyplot as plt

import acimg

plt.rcParams.update({"font.size": 8, "axes.spines.top": False, "axes.spines.right": False})
result = acimg.load("results/mouse1/day1/field1/session.acimg")
figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), width_ratios=[3, 4, 4.4], layout="constrained")
acimg.plot.cells(result, ax=axes[0]).set_title("Cells")
acimg.plot.traces(result, ax=axes[1]).set(title="Traces and events", xlim=(0, 60))
acimg.plot.cell_map("tonotopy", ax=axes[2]).set_title("Two mice on one cortex")
figure.savefig(Path(__file__).with_name("picture.png"), dpi=110)
