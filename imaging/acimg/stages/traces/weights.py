"""The weights with which pixels are summed into each ROI's trace."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from acimg.base.footprints import Footprint, outline_matrix, unflatten, weight_matrix
from acimg.base.numerics import Array
from acimg.stages.outputs import Segmentation

_RIDGE = 0.005  # of a neighbour's power; the share of it that may be left in the trace
_TOUCH = 0.005  # cosine between footprints below which they do not overlap
_TWIN = 0.7  # cosine above which a lower-ranking footprint is not cancelled
# The share of an ROI's weight that must be left after cancelling all neighbours, and just the cells.
# The first is stricter: negative weights on the neuropil around a doubtful source lower F0.
_LEAST_OWN = (0.6, 0.2)


@dataclass(frozen=True)
class RankedRois:
    """All ROIs of a plane, with what decides whose light is cancelled from whose trace."""

    footprints: list[Footprint]
    scores: Array  # of two ROIs on nearly the same pixels, only the higher-scoring one is cancelled
    accepted: Array  # whether each counts as a cell; where not all neighbours can be cancelled, these are

    @classmethod
    def of(cls, segmentation: Segmentation, min_score: float) -> "RankedRois":
        """Return the ROIs of a segmentation, accepted as the ROI table accepts them."""
        found = segmentation.rois
        return cls(unflatten(segmentation.pixels), found.score, found.passes(min_score))


@dataclass(frozen=True)
class Weights:
    mixing: sparse.csr_array  # (ROIs, parts)
    parts: sparse.csr_array  # (parts, pixels): footprints, which have far fewer pixels than their mixtures
    crowded: Array  # ROIs that their neighbours cover too far to be told from them

    @classmethod
    def of(cls, mixing: sparse.csr_array, parts: sparse.csr_array, crowded: Array) -> "Weights":
        """Return weights that sum to 1 for each ROI, without the parts that no ROI uses."""
        used, scale = np.unique(mixing.indices), sparse.diags_array(1 / (mixing @ parts.sum(axis=1)))
        return cls(
            sparse.csr_array(scale @ mixing[:, used]), sparse.csr_array(parts[used].sorted_indices()), crowded
        )

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The weight of each pixel in each trace, as (ROIs, pixels)."""
        return sparse.csr_array((self.mixing @ self.parts).sorted_indices())


def mean_weights(footprints: Sequence[Footprint], shape: tuple[int, int]) -> Weights:
    """Return the weights that give the plain mean over each outline."""
    return Weights.of(
        sparse.eye_array(len(footprints), format="csr"),
        outline_matrix(footprints, shape),
        np.zeros(len(footprints), bool),
    )


def demixing_weights(rois: RankedRois, shape: tuple[int, int], wanted: Array | None = None) -> Weights:
    """Return each footprint, less what its neighbours' footprints explain of it.

    These are the least-squares weights: the light of an overlapping neighbour sums to zero under
    them. Where not all neighbours can be cancelled, only the accepted ones are. If only some
    rows are ``wanted``, the others are left out.
    """
    footprints, scores = rois.footprints, rois.scores
    matrix = weight_matrix(footprints, shape)
    unit = sparse.csr_array(sparse.diags_array(1 / np.sqrt((matrix * matrix).sum(axis=1))) @ matrix)
    cosines, mass = sparse.csr_array(unit @ unit.T), unit.sum(axis=1)
    lookup = dict(sparse.dok_array(cosines).items())
    crowded = np.zeros(len(footprints), bool)
    wanted = np.arange(len(footprints)) if wanted is None else wanted
    entries = [(place, roi, 1.0) for place, roi in enumerate(wanted.tolist())]
    for place, roi in enumerate(wanted.tolist()):
        row = slice(cosines.indptr[roi], cosines.indptr[roi + 1])
        others, cosine = cosines.indices[row], cosines.data[row]
        near = (others != roi) & (cosine > _TOUCH) & ((cosine < _TWIN) | (scores[others] >= scores[roi]))
        # If cancelling all neighbours leaves too little of the ROI, cancel just the cells.
        for chosen, least in zip((near, near & rois.accepted[others]), _LEAST_OWN, strict=True):
            rows = others[chosen].tolist()
            gram = np.array([lookup.get((i, j), 0.0) for i in rows for j in rows]).reshape(
                len(rows), len(rows)
            )
            shares = np.linalg.solve(gram + _RIDGE * np.eye(len(rows)), cosine[chosen])
            if min(1 - shares @ mass[rows] / mass[roi], 2 * (1 - shares @ cosine[chosen])) >= least:
                entries += [(place, other, -share) for other, share in zip(rows, shares, strict=True)]
                break
        else:
            crowded[roi] = True
    table = np.reshape(entries, (-1, 3))
    mixing = sparse.csr_array(
        (table[:, 2], tuple(table[:, :2].T.astype(int))), (len(wanted), len(footprints))
    )
    return Weights.of(mixing, unit, crowded[wanted])
