"""Find sources by pixel covariance: seed, grow, subtract, and look again at what is left.

Each source stays subtracted from the movie, so a cell that lies under another one shows up in a
later round. All sources are refitted between rounds, which lets neighbours settle their overlap.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse

from acimg.base.footprints import Footprint, outline_matrix
from acimg.base.numerics import Array
from acimg.stages.segmentation.chance import NullPatches, inflation, null_patches
from acimg.stages.segmentation.residual import Residual, Seeds
from acimg.stages.segmentation.sources import Source, grown, pixels_of, refit
from acimg.stages.segmentation.time_courses import noise_of

LEAST_BINS = 16  # in fewer, events cannot be told from noise
_ROUNDS = (30.0, 4.0, 1.0, 1.0)  # times the least energy: strong sources come first
_FEW_MORE = 0.25  # if the first round for weak sources adds under this share, none hide beneath them
_SAME_SOURCE = 0.8  # correlation, corrected for noise, above which touching sources are one
_SAME_PLACE = 0.78  # cosine between two footprints that cannot be told apart
_LIT, _FILLED = 0.3, 0.6  # of a source's peak weight; the share of a soma that it must light so to fill it
_LEFTOVER = (0.45, 0.6)  # correlation with, and share lying within, a stronger source


def least_energy(bins: int) -> float:
    """The event energy that noise alone hardly ever reaches in this many bins."""
    return 6.0 + 0.008 * bins


def find_sources(
    residual: Residual, somata: Sequence[Footprint] = (), *, search: bool = True
) -> tuple[list[Source], Array]:
    """The sources in a tile, and its covariance image from before they were subtracted.

    ``somata`` are those that an image plainly shows.
    """
    least = least_energy(residual.movie.shape[2])
    _without_neuropil(residual, least)
    covariance = residual.covariance_image()
    sources, patches = list[Source](), null_patches(residual, somata)
    for factor in _ROUNDS if search and residual.movie.shape[2] >= LEAST_BINS else ():
        before = len(sources)
        sources += _grow(residual, factor * least, least)
        residual.remove_neuropil(occupied(sources, residual))
        sources = _settle(sources, residual, patches, least)
        if factor == 1 and len(sources) <= (1 + _FEW_MORE) * before:
            break
    if somata and search and residual.movie.shape[2] >= LEAST_BINS:
        sources = _guided(sources, residual, somata, least)
    return _settle(sources, residual, patches, least), covariance


def strongest_sources(residual: Residual) -> list[Source]:
    """Return the sources that the first rounds of the search find."""
    if residual.movie.shape[2] < LEAST_BINS:
        return []
    _without_neuropil(residual, least_energy(residual.movie.shape[2]))
    return _some_rounds(residual, _ROUNDS[:2])


def weakest_sources(residual: Residual) -> list[Source]:
    """Return the sources that the last rounds of the search find in a residual without neuropil."""
    return _some_rounds(residual, _ROUNDS[-2:])


def _some_rounds(residual: Residual, factors: tuple[float, ...]) -> list[Source]:
    least, patches = least_energy(residual.movie.shape[2]), null_patches(residual, ())
    sources: list[Source] = []
    for factor in factors:
        sources = _settle(sources + _grow(residual, factor * least, least), residual, patches, least)
        if factor == 1 and not sources:
            break
    return sources


def _without_neuropil(residual: Residual, least: float) -> None:
    """Remove the neuropil, as it is estimated away from the busiest places, and measure the noise."""
    residual.remove_neuropil(np.zeros_like(residual.visible))
    residual.measure_noise()
    residual.remove_neuropil(_busy(next(residual.seeds()), residual.visible.shape, _ROUNDS[0] * least))


def _busy(seeds: Seeds, shape: tuple[int, ...], level: float) -> Array:
    busy = seeds.energy > max(level, float(np.percentile(seeds.energy, 60)))
    return np.asarray(busy.repeat(seeds.step, 0).repeat(seeds.step, 1)[: shape[0], : shape[1]])


def occupied(sources: list[Source], residual: Residual) -> Array:
    """Return the pixels of a tile that lie in a source's footprint."""
    taken = np.zeros_like(residual.visible)
    if sources:
        taken[pixels_of(sources)[1:3]] = True
    return np.asarray(taken)


def _grow(residual: Residual, level: float, least: float) -> list[Source]:
    """New sources from the peaks of the seed maps, strongest first."""
    peaks = []
    for seeds in residual.seeds():
        top = (seeds.energy == ndimage.maximum_filter(seeds.energy, 5)) & (seeds.energy > level)
        peaks += [
            (energy, y, x, seeds.width)
            for energy, (y, x) in zip(
                seeds.energy[top].tolist(), (np.argwhere(top) * seeds.step).tolist(), strict=True
            )
        ]
    seeded = (Source(residual, y, x, width) for _, y, x, width in sorted(peaks, reverse=True))
    return grown(list(seeded), max(least, 0.3 * level))


def _guided(
    sources: list[Source], residual: Residual, somata: Sequence[Footprint], least: float
) -> list[Source]:
    """Part the sources that fill two somata, and seed from the somata that have none."""
    outlines = outline_matrix(somata, residual.visible.shape)
    alone = outlines.sum(axis=0) == 1
    residual.somata[:] = (np.arange(1, len(somata) + 1) @ outlines * alone).reshape(residual.somata.shape)
    areas = np.maximum(np.bincount(residual.somata.ravel(), minlength=len(somata) + 1), 1)
    kept, taken = [], set[int]()
    for source in sources:
        y, x, weights = source.pixels()
        lit = np.bincount(residual.somata[y, x], weights > _LIT * weights.max(), len(areas)) / areas
        if len(filled := 1 + np.flatnonzero(lit[1:] >= _FILLED)) > 1:
            source.release()
        else:
            kept.append(source)
            taken.update(filled.tolist())
    seeded = (Source.on(residual, soma, home) for home, soma in enumerate(somata, 1) if home not in taken)
    return kept + grown(list(seeded), least)


def _settle(sources: list[Source], residual: Residual, patches: NullPatches, least: float) -> list[Source]:
    """Refit all sources, and give up those that faded or that repeat a stronger one."""
    probes = np.array([source.probe for source in sources])
    middles = np.array([source.corner + len(source.weights) // 2 for source in sources])
    for source, factor in zip(sources, inflation(patches, probes, middles).tolist(), strict=True):
        source.inflation = factor
    refit(sources)
    sources = sorted(sources, key=lambda source: -source.energy)
    spare = _repeats(sources, residual.visible.shape)
    kept = []
    for source, repeat in zip(sources, spare, strict=True):
        if repeat or source.energy < least:
            source.release()
        else:
            kept.append(source)
    refit(kept)
    return kept


def _repeats(sources: list[Source], shape: tuple[int, ...]) -> Array:
    """Which of the sources, sorted from strong to weak, are fragments or leftovers of another."""
    spare = np.zeros(len(sources), bool)
    if len(sources) < 2:
        return spare
    rows, y, x, weights = pixels_of(sources)
    mass = sparse.csr_array((weights, (rows, y * shape[1] + x)), (len(sources), shape[0] * shape[1]))
    within = sparse.coo_array(sparse.tril(mass @ mass.sign().T, -1))
    share = within.data / mass.sum(axis=1)[within.row]
    norm = np.sqrt((mass * mass).sum(axis=1))
    congruence = (mass[within.row] * mass[within.col]).sum(axis=1) / (norm[within.row] * norm[within.col])
    traces = np.array([source.trace for source in sources])
    traces -= traces.mean(axis=1, keepdims=True)
    variance = traces.var(axis=1)
    signal = np.sqrt(np.maximum(variance - noise_of(traces).astype(float) ** 2, 0.5 * variance))
    covariance = (traces[within.row] * traces[within.col]).mean(axis=1)
    alike = covariance / np.maximum(signal[within.row] * signal[within.col], 1e-30)
    repeat = (alike > _SAME_SOURCE) | ((alike > _LEFTOVER[0]) & (share > _LEFTOVER[1]))
    repeat |= congruence > _SAME_PLACE
    homed = np.array([source.home > 0 for source in sources])
    repeat &= ~(homed[within.row] & homed[within.col])
    for weak, strong in sorted(zip(within.row[repeat], within.col[repeat], strict=True)):
        spare[weak] |= not spare[strong]
    return spare
