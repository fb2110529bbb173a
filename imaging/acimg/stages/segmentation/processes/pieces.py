"""Search one tile for active processes: seed, grow, subtract, and look again at what is left."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from acimg.base.footprints import Footprint
from acimg.base.numerics import Array
from acimg.stages.segmentation.activity import LEAST_BINS
from acimg.stages.segmentation.processes.seeds import find_seeds
from acimg.stages.segmentation.processes.strands import BLUR, Canvas, Strand
from acimg.stages.segmentation.residual import Residual

SAME_COURSE = 0.85  # correlation, corrected for noise, above which touching pieces are one process
_NESTED, _LEFTOVER = 0.8, 0.6  # a share of a strand that lies in a stronger one, and the same limit for it
_OVERLAPPING = 0.6  # share of the smaller of two strands
_ROUNDS = 4
_NOISE_BINS = 120  # from which the noise is measured
_LEAST_POWER = 3.0  # standard errors by which the variance of a time course must exceed that of noise
_OUTLINE = 0.35  # share of the brightest weight nearby, above which a pixel is inside the outline
_NEARBY = 9  # px


@dataclass(frozen=True)
class Piece:
    """What one tile shows of an active process, as far as it is connected."""

    footprint: Footprint  # its weights are the standard deviation of the process's light in each pixel
    course: Array  # (bins), scaled so that its signal has a variance of 1
    noise: float  # the variance of the noise in that
    power: float  # the variance of the signal in this piece's own pixels, over that of their noise
    around: float  # the light with this time course just beyond the halo, as a share of that in the core


def find_pieces(residual: Residual, start: tuple[int, int] | None = None) -> tuple[list[Piece], Array]:
    """Return the pieces in a tile, and its covariance image from before they were subtracted.

    ``start`` is a pixel from which a process is grown even if it is too faint for a seed.
    """
    movie, visible = residual.movie, residual.visible
    searched = visible.any() and movie.shape[2] >= LEAST_BINS
    if searched:
        share = _noise_share(residual)
        movie /= share[..., None]
        residual.noise *= share
    residual.remove_neuropil(np.zeros_like(visible))
    covariance = residual.covariance_image()
    if not searched:
        return [], covariance
    canvas, strands = Canvas(movie, residual.noise, visible), list[Strand]()
    canvas.survey()
    residual.remove_neuropil(canvas.unexplained > max(np.median(canvas.unexplained[visible]), 0.1))
    for _ in range(_ROUNDS):
        if not (new := _seeded(canvas)):
            break
        strands += new
        for unmix in (True, True, False):
            residual.remove_neuropil(_cores(strands, visible.shape).sum(axis=0).reshape(visible.shape) > 0)
            strands = _settled(strands, canvas, unmix=unmix)
    if start is not None and (strand := _grown(canvas, start, BLUR)):
        strands = _settled([*strands, strand], canvas, unmix=False)
    return [piece for strand in strands for piece in _pieces_of(strand, canvas)], covariance


def _noise_share(residual: Residual) -> Array:
    """Return the share of each pixel's ``noise`` that is truly noise.

    That noise was measured from the steps between bins, which a brief and frequent signal adds to. But a
    signal is smooth along its process, so a second difference in that direction holds only noise.
    """
    light = residual.movie[..., :: -(-residual.movie.shape[2] // _NOISE_BINS)] * residual.noise[..., None]
    padded, (height, width) = np.pad(light, ((1, 1), (1, 1), (0, 0)), mode="reflect"), light.shape[:2]
    shares = []
    for y, x in ((0, 0), (0, 1), (0, 2), (1, 0)):
        before, after = padded[y:, x:][:height, :width], padded[2 - y :, 2 - x :][:height, :width]
        rough = ndimage.uniform_filter((before + after - 2 * light).std(axis=2), 3) / residual.noise
        shares.append(rough / max(float(np.median(rough[residual.visible])), 1e-30))
    return np.asarray(np.clip(np.min(shares, axis=0), 0.1, 1), np.float32)


def _seeded(canvas: Canvas) -> list[Strand]:
    """Return new strands from the seeds that are left once the stronger ones have been subtracted."""
    canvas.survey()
    left = (seed for seed in find_seeds(canvas.movie, canvas.visible) if seed.strength(canvas.movie) > 1)
    return [strand for seed in left if (strand := _grown(canvas, (seed.y, seed.x), seed.weights))]


def _grown(canvas: Canvas, middle: tuple[int, int], weights: Array) -> Strand | None:
    """Return the strand that grows from a window with these weights, if any does."""
    corner = np.subtract(middle, len(weights) // 2)
    window = Footprint.from_patch(corner, weights, weights > 0).within(canvas.visible.shape)
    strand = Strand(canvas, window.y, window.x, window.weight)
    return strand if strand.fit(surveyed=True) else None


def _settled(strands: list[Strand], canvas: Canvas, *, unmix: bool) -> list[Strand]:
    """Return the strands refitted, with those that touch and share a time course made into one.

    With ``unmix``, those that overlap are also pushed to give up each other's pixels.
    """
    canvas.survey()
    strands, kept = sorted(strands, key=lambda strand: -strand.power), []
    cores = _cores(strands, canvas.visible.shape)
    touching, areas = (_cores(strands, canvas.visible.shape, wide=True) @ cores.T).tolil(), cores.sum(axis=1)
    taken = set[int]()
    for row, strand in enumerate(strands):
        if row in taken:
            continue
        for other, shared in zip(touching.rows[row], touching.data[row], strict=True):
            least = _LEFTOVER if shared > _NESTED * areas[other] else SAME_COURSE
            if other > row and other not in taken and _alike(strand, strands[other]) > least:
                strand.absorb(strands[other])
                taken.add(other)
            elif (
                unmix
                and other != row
                and other not in taken
                and shared > _OVERLAPPING * min(areas[row], areas[other])
            ):
                strands[other].fill_dips(strand)
        if strand.fit(surveyed=False) and strand.power > 1 + _LEAST_POWER * np.sqrt(2 / len(strand.course)):
            kept.append(strand)
        else:
            strand.release()
    return kept


def _cores(strands: list[Strand], shape: tuple[int, ...], *, wide: bool = False) -> sparse.csr_array:
    """Return (strands, pixels), which is 1 on each strand's core, or if ``wide`` on its halo too."""
    pixels = [(s.y * shape[1] + s.x)[s.core | wide] for s in strands]
    starts = np.cumsum([0, *map(len, pixels)])
    columns = np.concatenate([np.zeros(0, int), *pixels])
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(strands), shape[0] * shape[1]))


def _alike(one: Strand, other: Strand) -> float:
    """Return the correlation of two time courses, corrected for their noise."""
    signal = np.prod([max(1 - 1 / max(strand.power, 1), 0.2) for strand in (one, other)])
    norms = np.linalg.norm(one.course) * np.linalg.norm(other.course)
    return float(one.course @ other.course / max(norms * np.sqrt(signal), 1e-30))


def _pieces_of(strand: Strand, canvas: Canvas) -> list[Piece]:
    """Return the connected parts of a strand, each with its outline and the halo around that."""
    whole = Footprint(strand.y, strand.x, strand.weights * canvas.noise[strand.y, strand.x], strand.core)
    corner, light, core = whole.patch(margin=1)
    smooth, spread = ndimage.correlate(light, BLUR), np.sqrt((strand.power - 1) * canvas.inflation)
    outline = core & (smooth >= _OUTLINE * ndimage.maximum_filter(smooth, _NEARBY))
    parts, count = ndimage.label(outline, np.ones((3, 3)))
    distance, nearest = ndimage.distance_transform_edt(~outline, return_indices=True)
    owners, pieces = parts[tuple(nearest)] * (distance <= 2.5) * (light > 0), []
    around = strand.light_around()
    for part in range(1, count + 1):
        y, x = np.nonzero(owners == part)
        footprint = Footprint(y + corner[0], x + corner[1], light[y, x] * spread, outline[y, x])
        share = np.sum((light[y, x] / canvas.noise[footprint.y, footprint.x]) ** 2)
        pieces.append(
            Piece(
                footprint, strand.course / spread, 1 / (strand.power - 1), share * (strand.power - 1), around
            )
        )
    return pieces
