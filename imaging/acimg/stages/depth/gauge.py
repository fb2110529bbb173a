"""A frame's depth: where its correlation with the slices of a z-stack peaks.

The correlation is summed over about a hundred blocks of the image. How far the blocks depart from what the
stack predicts tells whether the peak is real and how exact it is, whatever the noise and the activity are.
"""

from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.depth.matching import SURE, best_match, moved, spectra, structure
from acimg.stages.depth.slices import slabs, unit_length
from acimg.stages.outputs import StackFit
from acimg.stages.registration.rigid import reduce_frames, reduction

_BLOCKS, _LEAST_SIDE = 128, 6  # how many blocks are aimed at, and their least side in binned pixels
_SMOOTHING, _SPACING = 1.5, 2.0  # µm; finer slices are averaged with this sigma, at about this spacing
_PEAK = 5.0  # standard errors by which the best slice must beat one before it, and one after it
_LEAST_FALL = 0.3  # of its height; cells that fire in both the frame and a slice make lower peaks
_MOST_ERROR = 0.6  # µm; the standard error above which no depth is given


@dataclass(frozen=True)
class DepthGauge:
    """Measures the depth of frames that are registered to one template. It keeps no state."""

    fit: StackFit
    depths: Array  # µm, of the patterns
    patterns: Array  # (blocks, depths, binned pixels of a block), on the template's grid
    overlaps: Array  # (depths, blocks, depths): each pattern's correlation with the others, by block
    slabs: Array  # the spectra of a few thick slices, on the same grid

    @staticmethod
    def of(slices: Array, depths: Array, fit: StackFit) -> "DepthGauge":
        """Return the gauge for the structures (slices, y, x) of a stack, which lie at these ``depths``."""
        placed = unit_length(np.array([moved(image, fit.shift) for image in slices]))
        centres = depths
        if np.median(np.diff(depths)) < _SPACING:
            centres = np.linspace(0, depths[-1], max(round(depths[-1] / _SPACING), 2) + 1)
        distances = np.square((centres[:, None] - depths) / _SMOOTHING) / 2
        weights = np.exp(distances.min(axis=1, keepdims=True) - distances)
        weights /= weights.sum(axis=1, keepdims=True)
        patterns = _blocks(np.tensordot(weights.astype(np.float32), placed, 1)).transpose(1, 0, 2).copy()
        overlaps = (patterns @ patterns.transpose(0, 2, 1)).transpose(1, 0, 2).copy()
        return DepthGauge(fit, weights @ depths, patterns, overlaps, spectra(slabs(placed, depths)))

    @property
    def range_um(self) -> float:
        """The depth of the stack's last slice. That of its first is 0."""
        return self.fit.range_um

    def depth(self, frame: Array, window: Array | None = None) -> float:
        """Return the depth of a registered frame in µm, or NaN if it is outside the stack or in doubt.

        Pixels beyond the ``window`` (top, bottom, left, right) are ignored.
        """
        return self._depth(frame_structure(frame, window)) if self.fit.usable else np.nan

    def search(self, frame: Array, window: Array | None = None) -> float:
        """Return the same for a frame that may lie off the template's grid. This takes ten times as long."""
        if not self.fit.usable:
            return np.nan
        match = best_match(image := frame_structure(frame, window), self.slabs)
        return self._depth(moved(image, -match.shift)) if match.strength > SURE else np.nan

    def _depth(self, image: Array) -> float:
        scores = (self.patterns @ _blocks(image[None])[0, :, :, None])[..., 0]
        best = int(scores.sum(axis=0).argmax())
        if not 0 < best < len(self.depths) - 1:
            return np.nan
        near = slice(best - 1, best + 2)
        depth, pulls = _peak(self.depths[near], scores[:, near].sum(axis=0, dtype=float))
        if np.isnan(depth):
            return np.nan
        misfit = scores - self._expected(depth, float(scores[:, best].sum()), best)
        error = (misfit[:, near] @ pulls).std() * np.sqrt(len(scores))
        return depth if error <= _MOST_ERROR and _stands_out(scores, misfit, best) else np.nan

    def _expected(self, depth: float, height: float, best: int) -> Array:
        """Return the scores of the stack's own image at a depth, scaled to ``height`` at the best pattern."""
        other = best + (1 if depth > self.depths[best] else -1)
        share = float((depth - self.depths[best]) / (self.depths[other] - self.depths[best]))
        scores = (1 - share) * self.overlaps[best] + share * self.overlaps[other]
        return np.asarray(scores * (height / scores[:, best].sum()))


def frame_structure(frame: Array, window: Array | None = None) -> Array:
    """Return the fine structure of a frame, binned as for registration, with 0 beyond its ``window``."""
    edges = np.array([[0, frame.shape[0], 0, frame.shape[1]] if window is None else window], np.int64)
    factor, (top, bottom, left, right) = reduction(frame.shape), edges[0]
    if bottom <= top or right <= left:
        return np.zeros((frame.shape[0] // factor, frame.shape[1] // factor), np.float32)
    image = structure(reduce_frames(frame[None].astype(np.float32, copy=False), edges)[0])
    image[: -(-top // factor)] = image[bottom // factor :] = 0
    image[:, : -(-left // factor)] = image[:, right // factor :] = 0
    return image


def _blocks(images: Array) -> Array:
    """Return (n, y, x) as (n, blocks, pixels of a block). A remainder at the edges is dropped."""
    count, height, width = images.shape
    side = min(max(int((height * width / _BLOCKS) ** 0.5), _LEAST_SIDE), height, width)
    rows, columns = height // side, width // side
    grid = images[:, : rows * side, : columns * side].reshape(count, rows, side, columns, side)
    return grid.transpose(0, 1, 3, 2, 4).reshape(count, rows * columns, side * side)


def _stands_out(scores: Array, misfit: Array, best: int) -> bool:
    """Return whether the correlation clearly falls on both sides of the ``best`` depth.

    For a frame outside the stack, it falls on one side at most. Both arrays are (blocks, depths).
    """
    lead = (scores[:, best, None] - scores).sum(axis=0)
    clear = lead > _PEAK * (misfit[:, best, None] - misfit).std(axis=0) * np.sqrt(len(misfit))
    return bool(
        clear[:best].any() and clear[best + 1 :].any() and lead.max() > _LEAST_FALL * scores[:, best].sum()
    )


def _peak(depths: Array, correlations: Array) -> tuple[float, Array]:
    """Return the centre of the Gaussian through the correlations at three depths, or NaN if there is none.

    The second value is the centre's derivative by each of the correlations.
    """
    correlations = np.maximum(correlations, 0.05 * correlations[1])
    if not correlations[1] > max(correlations[0], 0):
        return np.nan, correlations
    to_parabola = np.linalg.inv(np.vander(depths - depths[1]))
    curvature, slope, _ = to_parabola @ np.log(correlations)
    offset = -slope / (2 * curvature)
    pulls = -(2 * offset * to_parabola[0] + to_parabola[1]) / (2 * curvature * correlations)
    return float(depths[1] + offset), pulls
