"""Turn all that the search of one tile found into a list that has each ROI once."""

from dataclasses import dataclass

from acimg.base.numerics import Array
from acimg.stages.segmentation.anatomy import cleared
from acimg.stages.segmentation.candidates import Candidate
from acimg.stages.segmentation.duplicates import without_duplicates
from acimg.stages.segmentation.residual import Residual
from acimg.stages.segmentation.selection import combine, without_leftovers
from acimg.stages.segmentation.sources import Source


@dataclass(frozen=True)
class TileSearch:
    """What the search of one tile found, at the resolution of the search."""

    active: list[Candidate]  # the outlined sources of activity
    still: list[Candidate]  # the somata that the mean image shows
    sources: list[Source]  # what ``active`` was outlined from
    residual: Residual  # the movie without the neuropil and the sources
    mean: Array  # the mean image, above the dark level


def merge_somata(search: TileSearch) -> list[Candidate]:
    """Return each soma once, whether activity, the image or both found it.

    The sources' light is put back into the residual, where duplicates are told by their time courses.
    """
    shape = search.mean.shape
    active = without_leftovers(search.active, shape)  # so that none takes a soma from its true source
    still = cleared(search.still, search.residual, search.mean)
    found = without_leftovers(combine(active, still, shape), shape)
    for source in search.sources:
        source.release()
    return without_duplicates(found, search.residual.movie)
