"""Draw the figure of the steps by which cells are found, from a simulated recording."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from acimg.base.numerics import Array
from acimg.simulation.microscope import record
from acimg.simulation.scene import Scene
from acimg.stages.segmentation.activity import find_sources, least_energy
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.hidden_somata import own_light_image, with_hidden_somata
from acimg.stages.segmentation.outlines import Mean, outline_sources
from acimg.stages.segmentation.score import AT_LIMIT, judge, soma_tests
from acimg.stages.segmentation.somata import SomaSize, find_somata
from acimg.stages.segmentation.tiles import Field, plan_tiles, segment_tile

SCENE, BIN = Scene(height=96, width=96, frames=1500, fs=10, pixel_size=1.2, cells=24, motion=0), 5


def show(axes: Axes, title: str, image: Array, *groups: tuple[list[Candidate], str]) -> None:
    axes.imshow(image, cmap="gray", vmin=np.percentile(image, 1), vmax=np.percentile(image, 99.7))
    for candidates, colour in groups:
        for footprint in (candidate.footprint for candidate in candidates):
            mask = np.zeros(image.shape)
            mask[footprint.y, footprint.x] = footprint.inside
            axes.contour(mask, [0.5], colors=colour, linewidths=0.9)
    axes.set(title=title, xticks=[], yticks=[])


frames = record(SCENE, seed=1).movie.astype(np.float32) - SCENE.dark_level
movie = np.moveaxis(frames.reshape(-1, BIN, *frames.shape[1:]).mean(axis=1), 0, -1).copy()
mean, visible, diameter = movie.mean(axis=2), np.ones(movie.shape[:2], bool), 12 / SCENE.pixel_size
field = Field(mean, visible, BIN / SCENE.fs, diameter, anatomy=find_somata(mean, visible, SomaSize(diameter)))
residual, seen = field.residual(movie.copy()), field.seen_somata()
sources, covariance = find_sources(residual)
active = outline_sources(sources, residual, Mean.of(mean, visible), least_energy(movie.shape[2]))
hidden = [c for c in with_hidden_somata(seen, active, residual, mean) if not any(c is soma for soma in seen)]
found = segment_tile(movie, plan_tiles(replace(field, hidden=True))[0]).candidates
cells, others = (
    [c for c in found if (judge(c, soma_tests).score >= AT_LIMIT) == is_cell] for is_cell in (1, 0)
)

plt.rcParams["font.size"] = 8
figure, panels = plt.subplots(1, 4, figsize=(11, 3.05), layout="constrained")
show(panels[0], "1. Somata in the mean image", mean, ([c for c in seen if c.anatomy >= 1], "cyan"))
show(panels[1], "2. Pixels that brighten together", covariance, (active, "lime"))
show(
    panels[2], "3. Light that does not follow the neuropil", own_light_image(residual, mean), (hidden, "cyan")
)
show(panels[3], "4. Accepted (yellow) and rejected (violet)", mean, (others, "violet"), (cells, "gold"))
figure.savefig(Path(__file__).with_name("cell_steps.png"), dpi=100)
