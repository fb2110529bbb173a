"""The tables that ``cluster`` writes."""

from itertools import product

import numpy as np
import pandas as pd

from acimg._numeric import Array
from acimg.clustering.colours import cluster_colours
from acimg.clustering.contrasts import Part, measure_contrast
from acimg.clustering.finding import Found
from acimg.clustering.pooling import Pool
from acimg.clustering.settings import ClusterSettings
from acimg.clustering.shares import compare_shares
from acimg.clustering.spatial import spatial_columns, spatial_statistics
from acimg.clustering.trees import unit_rows
from acimg.errors import SettingsError
from acimg.placing.pooled import frame_depths, frame_places
from acimg.responses.session import verdicts
from acimg.responses.testing import adjusted

_FIRST = ["session", "roi", "y_um", "x_um", "responsive", "cluster"]
_CONTRAST = ["cluster", "contrast", "estimate", "low", "high", "p", "index", "cells", "resampled"]


def cell_table(pool: Pool, found: Found) -> pd.DataFrame:
    correlation = np.full(len(found.labels), np.nan)
    for label, mean in enumerate(unit_rows(_flat(found.means))):
        correlation[found.labels == label] = (
            unit_rows(_flat(pool.measures["mean"][found.labels == label])) @ mean
        )
    table = pd.DataFrame(
        pool.cells | verdicts(pool.measures) | {"cluster": found.labels, "correlation": correlation}
    )
    return table[_FIRST + [name for name in table.columns if name not in _FIRST]]


def cluster_tables(
    pool: Pool, found: Found, animals: Array, settings: ClusterSettings
) -> dict[str, pd.DataFrame]:
    cells, count, random = pool.cells, len(found.means), np.random.default_rng(settings.seed)
    places = np.c_[frame_places(cells), frame_depths(cells)]
    strata = (
        np.unique(animals, return_inverse=True)[1][cells["session"]]
        if settings.shuffle == "animals"
        else cells["field"]
    )
    radii, homogeneity, localisation = spatial_statistics(
        places,
        cells["frame"],
        strata,
        found.labels,
        settings.radius,
        settings.permutations if count else 1,
        random,
    )
    alike = np.einsum("ij,ij->i", unit_rows(_flat(found.means)), unit_rows(_flat(found.held_out)))
    clusters = {
        "cluster": np.arange(count),
        "cells": np.bincount(found.labels[found.labels >= 0], minlength=count),
        "sessions": [len(np.unique(cells["session"][found.labels == label])) for label in range(count)],
        "colour": cluster_colours(count),
        "stability": found.stability,
        "held_out_r": alike,
    }
    by_radius = {name: getattr(homogeneity, name).ravel() for name in ("value", "null", "low", "high")}
    return {
        "clusters": pd.DataFrame(clusters | spatial_columns(homogeneity, localisation)),
        "homogeneity": pd.DataFrame(product(range(count), radii), columns=["cluster", "radius_um"]).assign(
            homogeneity=by_radius["value"],
            null=by_radius["null"],
            null_low=by_radius["low"],
            null_high=by_radius["high"],
        ),
    }


def share_table(
    pool: Pool, found: Found, animals: Array, groups: Array | None, settings: ClusterSettings
) -> pd.DataFrame:
    """``groups`` has one name per session, unless the cells have a column of their own."""
    columns, session = ["cluster", "group", "share", "p", "q", "resampled"], pool.cells["session"]
    if not settings.groups or not len(found.means):
        return pd.DataFrame(columns=columns)
    names, codes = np.unique(pool.cells["group"] if groups is None else groups[session], return_inverse=True)
    if len(names) < 2:
        raise SettingsError(
            f"All cells are in the one group {str(names[0])!r}, so there is nothing to compare. Check "
            "--groups."
        )
    animal, none = np.unique(animals, return_inverse=True)[1][session], np.zeros(len(session), int)
    nested = animals[0] != "" and len(np.unique(np.c_[animal, codes], axis=0)) == len(np.unique(animal))
    if settings.resample == "cells":
        unit, units, strata = "cells", None, none
    elif groups is None:
        unit, units, strata = "cells within fields", None, pool.cells["field"]
    elif nested and settings.resample != "fields":
        unit, units, strata = "animals", animal, none
    else:
        unit, units, strata = "fields", session, none if nested else animal
    random = np.random.default_rng(settings.seed)
    shares, p = compare_shares(found.labels, codes, units, strata, 10 * settings.permutations, random)
    q = adjusted(p)
    rows = [
        (k, str(name), shares[g, k], p[k], q[k], unit) for k in range(len(p)) for g, name in enumerate(names)
    ]
    return pd.DataFrame(rows, columns=columns)


def contrast_table(
    pool: Pool, found: Found, animals: Array, contrasts: dict[str, Array], settings: ClusterSettings
) -> pd.DataFrame:
    """Held out, a cluster's counterpart in the first half of the trials is tested on the second."""
    rows, random = [], np.random.default_rng(settings.seed)
    for cluster in range(len(found.means) * bool(contrasts)):
        other = found.counterparts[0, cluster]
        members = (
            (found.half_labels[0] == other) & (other >= 0) if settings.held_out else found.labels == cluster
        )
        parts = []
        for number, (amplitude, design) in enumerate(zip(pool.amplitudes, pool.designs, strict=True)):
            trials = (design.halves == 1) | (not settings.held_out)
            if (own := members[pool.cells["session"] == number]).any():
                parts.append(Part(amplitude[own][:, trials], design.codes[trials], str(animals[number])))
        for text, weights in contrasts.items():
            rows.append(
                {"cluster": cluster, "contrast": text}
                | measure_contrast(parts, weights, settings.resample, random)
            )
    table = pd.DataFrame(rows, columns=_CONTRAST)
    table.insert(6, "q", adjusted(table["p"].to_numpy(float)))
    return table


def _flat(signatures: Array) -> Array:
    return signatures.reshape(len(signatures), signatures.shape[1] * signatures.shape[2])
