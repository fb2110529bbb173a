"""Distortion within a frame: a shift per block, smoothed according to each block's precision.

Blocks are matched like whole frames. A Gaussian process then turns their noisy shifts into a
smooth field, so that a dark or featureless block follows its neighbours.
"""

from dataclasses import dataclass

import numpy as np

from acimg.base.kernels import kernel
from acimg.base.numerics import Array, even_edges
from acimg.stages.registration.rigid import RigidFit, Template
from acimg.stages.registration.subpixel import match

_BLOCK = (32, 64)  # px; short, because a scanned frame distorts mostly from line to line
_MAX_BLOCKS = (16, 8)
_PRIOR_SHEAR = 1.5  # px at the frame's edge
_PRIOR_BEND = 0.35  # px
_BEND_LENGTH = (0.2, 0.4)  # of the frame, down and across
_BIAS = 0.15  # px; how far activity alone can displace a block
_ROUNDS = 6
_UNKNOWN = 1e4  # px squared; the variance of a block's shift when the block tells nothing
_WORST_TENTH = 1.5  # the 90th percentile of a Gaussian shear, over its root mean square
_IN_FIELD = 0.3  # share of a block that must lie within the field for its shift to be used


@dataclass(frozen=True)
class Blocks:
    grid: tuple[int, int]
    regions: Array  # (blocks, 4)
    smoother: Array  # (2, blocks, blocks): measured shifts to field, for y and for x
    jitter: float  # the variance between blocks that noise alone gives the field, in px squared
    in_field: Array  # (blocks,) marks those that show tissue; the others follow their neighbours
    trust: float = 1.0  # in dim frames, the share of the fitted distortion that is not noise


def prepare_blocks(template: Template, noise: Array, aperture: Array | None = None) -> Blocks:
    """Divide the template into blocks, and work out how their shifts are smoothed.

    ``noise`` is the variance of each pixel in a single frame. ``aperture`` marks the pixels that show tissue.
    The cover over the other pixels has no noise and never moves, so it would pass for a precise shift of 0.
    """
    rows, columns = (
        even_edges(n, int(np.clip(n // size, 2, most)))
        for n, size, most in zip(template.image.shape, _BLOCK, _MAX_BLOCKS, strict=True)
    )
    grid = len(rows) - 1, len(columns) - 1
    iy, ix = np.indices(grid).reshape(2, -1)
    regions = np.c_[rows[iy], rows[iy + 1], columns[ix], columns[ix + 1]]
    places = np.c_[(iy + 0.5) / grid[0], (ix + 0.5) / grid[1]] - 0.5
    distance = (((places[:, None] - places) / _BEND_LENGTH) ** 2).sum(axis=2)
    prior = 1 + (2 * _PRIOR_SHEAR) ** 2 * places @ places.T + _PRIOR_BEND**2 * np.exp(-distance / 2)

    def per_block(image: Array) -> Array:
        return np.add.reduceat(np.add.reduceat(image, rows[:-1], 0), columns[:-1], 1).ravel()

    in_field = np.ones(len(regions), bool)
    if aperture is not None:
        shares = per_block(aperture.astype(float)) / per_block(np.ones(aperture.shape))
        in_field = shares >= _IN_FIELD * shares.max()
    smoother, jitter = [], 0.0
    for axis in (0, 1):
        slope = np.gradient(template.matcher.pattern, axis=axis).astype(float)
        curvature = np.maximum(per_block(slope * np.gradient(template.image, axis=axis)), 1e-30)
        variance = np.minimum(per_block(slope**2 * noise) / curvature**2, _UNKNOWN) + _BIAS**2
        variance[~in_field] = _UNKNOWN
        smoother.append(np.linalg.solve(prior + np.diag(variance), prior).T)
        jitter += float(smoother[-1][in_field].var(axis=0) @ variance)
    return Blocks(grid, regions, np.array(smoother), jitter, in_field)


def estimate_field(
    frames: Array, windows: Array, template: Template, blocks: Blocks, rigid: RigidFit
) -> Array:
    """The shift of each block, (frames, block rows, block columns, 2)."""
    count, matcher = len(blocks.regions), template.matcher
    frames, field = np.ascontiguousarray(frames), np.empty((len(frames), count, 2))
    _fit_blocks(
        frames, windows, template.line_offset, matcher.pattern, matcher.tables, blocks.regions,
        blocks.smoother, rigid.shifts, rigid.gain, np.empty((count, 4)), field,
    )  # fmt: skip
    return field.reshape(len(frames), *blocks.grid, 2)


def dim_field(frames: Array, windows: Array, template: Template, blocks: Blocks, rigid: RigidFit) -> Array:
    """Return the shift of each block of dim frames, drawn towards their pooled ``rigid`` shifts."""
    pooled = rigid.shifts[:, None, None]
    return np.asarray(
        pooled + blocks.trust * (estimate_field(frames, windows, template, blocks, rigid) - pooled)
    )


def dim_distortion(
    frames: Array, windows: Array, template: Template, blocks: Blocks, rigid: RigidFit
) -> tuple[float, float]:
    """Return the distortion in the worst tenth of some dim frames, in px, and the ``trust`` that it deserves.

    The even and the odd lines of a frame share its distortion, but not its noise. So only what they agree on
    counts, less three standard errors.
    """
    signs = np.where(np.arange(frames.shape[1]) % 2, np.float32(1), np.float32(-1))[:, None]
    alternating = signs * (frames - frames.mean(axis=(1, 2), keepdims=True, dtype=np.float32))

    def bends(pixels: Array) -> Array:
        field = estimate_field(pixels, windows, template, blocks, rigid)
        shifts = field.reshape(len(field), -1, 2)[:, blocks.in_field]
        return np.asarray(shifts - shifts.mean(axis=1, keepdims=True))

    odd, even, both = map(bends, (frames + alternating, frames - alternating, frames))
    products = (odd * even).sum(axis=2).mean(axis=1)
    shared = max(products.mean() - 3 * products.std() / np.sqrt(len(products)), 0)
    trust = np.sqrt(shared / max((both**2).sum(axis=2).mean(), 1e-30))
    return _WORST_TENTH * float(np.sqrt(shared)), min(float(trust), 1)


def variance_between_blocks(field: Array, blocks: Blocks) -> Array:
    """Return each frame's variance of the shifts of the blocks that show tissue, in px squared."""
    return np.asarray(field.reshape(len(field), -1, 2)[:, blocks.in_field].var(axis=1).sum(axis=1))


def distortion(field: Array, blocks: Blocks) -> Array:
    """Per frame, the root mean square of what a rigid shift leaves uncorrected, in pixels."""
    return np.asarray(np.sqrt(np.maximum(variance_between_blocks(field, blocks) - 2 * blocks.jitter, 0)))


@kernel
def _fit_blocks(
    frames: Array, windows: Array, line_offset: float, pattern: Array, tables: Array, regions: Array,
    smoother: Array, shifts: Array, gain: Array, state: Array, field: Array,
) -> None:  # fmt: skip
    """Write the smoothed shift of each block in each frame into ``field``.

    ``state`` holds, per block, its measured shift and the whole pixel it was measured from.
    """
    count = len(regions)
    for t in range(len(frames)):
        for b in range(count):
            field[t, b, 0], field[t, b, 1], state[b, 2] = shifts[t, 0], shifts[t, 1], np.inf
        for _ in range(_ROUNDS):
            moved = False
            for b in range(count):
                y, x = field[t, b, 0], field[t, b, 1]
                if max(abs(y - state[b, 2]), abs(x - state[b, 3])) < 0.6:
                    continue
                dy, dx = int(np.rint(y)), int(np.rint(x))
                step_y, step_x, found = match(
                    frames[t], windows[t], line_offset, pattern, tables, regions[b], dy, dx,
                    max(0.7 * gain[t], 0.05),
                )  # fmt: skip
                if found != 0:  # otherwise the block is out of view, and keeps its prediction
                    y, x = dy + step_y, dx + step_x
                state[b, 0], state[b, 1], state[b, 2], state[b, 3] = y, x, dy, dx
                moved = True
            if not moved:
                break
            for axis in range(2):
                for b in range(count):
                    total = shifts[t, axis]
                    for k in range(count):
                        total += smoother[axis, b, k] * (state[k, axis] - shifts[t, axis])
                    field[t, b, axis] = total
