"""The tables that ``cluster`` writes."""

from itertools import product

import numpy as np
import pandas as pd

from acimg.analysis.clusters.clusters import Found
from acimg.analysis.clusters.contrasts import Part, measure_contrast
from acimg.analysis.clusters.inputs import ClusterTests, Signatures
from acimg.analysis.clusters.shares import compare_shares
from acimg.analysis.clusters.spatial import PlacedCells, spatial_columns, spatial_statistics
from acimg.analysis.clusters.trees import unit_rows
from acimg.analysis.responses.significance import adjusted, verdicts
from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.records import columns, values_of

_FIRST = ["session", "roi", "y_um", "x_um", "responsive", "cluster"]
_CONTRAST = ["cluster", "contrast", "estimate", "low", "high", "p", "index", "cells", "resampled"]


def cell_table(signatures: Signatures, found: Found) -> pd.DataFrame:
    correlation = np.full(len(found.labels), np.nan)
    for label, mean in enumerate(unit_rows(_flat(found.means))):
        correlation[found.labels == label] = (
            unit_rows(_flat(signatures.measures.mean[found.labels == label])) @ mean
        )
    table = pd.DataFrame(
        columns(signatures.cells, verdicts(signatures.measures))
        | {"cluster": found.labels, "correlation": correlation}
    )
    return table[_FIRST + [name for name in table.columns if name not in _FIRST]]


def cluster_tables(
    signatures: Signatures, found: Found, animals: Array, tests: ClusterTests
) -> dict[str, pd.DataFrame]:
    cells, count, random = signatures.cells, len(found.means), np.random.default_rng(tests.seed)
    places, placed = np.c_[cells.places, cells.depths], cells.placed
    strata = (
        np.unique(animals, return_inverse=True)[1][cells.session]
        if tests.shuffle == "animals"
        else cells.field
    )
    radii, homogeneity, localisation = spatial_statistics(
        PlacedCells(places[placed], cells.frame[placed], strata[placed], found.labels[placed]),
        tests.radius,
        tests.permutations if count else 1,
        random,
        clusters=count,
    )
    alike = np.einsum("ij,ij->i", unit_rows(_flat(found.means)), unit_rows(_flat(found.held_out)))
    clusters = {
        "cluster": np.arange(count),
        "cells": np.bincount(found.labels[found.labels >= 0], minlength=count),
        "sessions": [len(np.unique(cells.session[found.labels == label])) for label in range(count)],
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
    signatures: Signatures, found: Found, animals: Array, groups: Array | None, tests: ClusterTests
) -> pd.DataFrame:
    """Return each group's share of each cluster, with a test of whether the groups differ.

    ``groups`` has one name per session. If it is None, the cells' ``group`` column is used.
    """
    heading, session = ["cluster", "group", "share", "p", "q", "resampled"], signatures.cells.session
    cell_groups = signatures.cells.group if groups is None else groups[session]
    if cell_groups is None or not len(found.means):
        return pd.DataFrame(columns=heading)
    names, codes = np.unique(cell_groups, return_inverse=True)
    if len(names) < 2:
        raise SettingsError(
            f"All cells are in the one group {str(names[0])!r}, so there is nothing to compare. Check "
            "--groups."
        )
    animal, none = np.unique(animals, return_inverse=True)[1][session], np.zeros(len(session), int)
    nested = animals[0] != "" and len(np.unique(np.c_[animal, codes], axis=0)) == len(np.unique(animal))
    if tests.resample == "cells":
        unit, units, strata = "cells", None, none
    elif groups is None:
        unit, units, strata = "cells within fields", None, signatures.cells.field
    elif nested and tests.resample != "fields":
        unit, units, strata = "animals", animal, none
    else:
        unit, units, strata = "fields", session, none if nested else animal
    random = np.random.default_rng(tests.seed)
    shares, p = compare_shares(found.labels, codes, units, strata, 10 * tests.permutations, random)
    q = adjusted(p)
    rows = [
        (k, str(name), shares[g, k], p[k], q[k], unit) for k in range(len(p)) for g, name in enumerate(names)
    ]
    return pd.DataFrame(rows, columns=heading)


def contrast_table(
    signatures: Signatures, found: Found, animals: Array, contrasts: dict[str, Array], tests: ClusterTests
) -> pd.DataFrame:
    """Return a row for each cluster and contrast.

    With ``tests.held_out``, the cells are those of the cluster's counterpart in the first half of the trials,
    and the contrast is measured on the second half.
    """
    rows, random = [], np.random.default_rng(tests.seed)
    for cluster in range(len(found.means) * bool(contrasts)):
        other = found.counterparts[0, cluster]
        members = (
            (found.half_labels[0] == other) & (other >= 0) if tests.held_out else found.labels == cluster
        )
        parts = []
        for number, (amplitude, design) in enumerate(
            zip(signatures.amplitudes, signatures.designs, strict=True)
        ):
            trials = (design.halves == 1) | (not tests.held_out)
            if (in_cluster := members[signatures.cells.session == number]).any():
                parts.append(
                    Part(amplitude[in_cluster][:, trials], design.codes[trials], str(animals[number]))
                )
        for text, weights in contrasts.items():
            rows.append(
                {"cluster": cluster, "contrast": text}
                | values_of(measure_contrast(parts, weights, tests.resample, random))
            )
    table = pd.DataFrame(rows, columns=_CONTRAST)
    table.insert(6, "q", adjusted(table["p"].to_numpy(float)))
    return table


def _flat(means: Array) -> Array:
    return means.reshape(len(means), means.shape[1] * means.shape[2])
