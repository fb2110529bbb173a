"""A plane's four traces, from the three arrays that its folder keeps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from acimg.base.numerics import Array
from acimg.base.records import values_of
from acimg.base.rows import Rows
from acimg.stages.gaps import light_of
from acimg.stages.outputs import Extraction, KeptTraces, Traces


def whole_traces(kept: KeptTraces, good: Array, extraction: Callable[[], Extraction]) -> Traces:
    """Return a plane's four traces, with those that are not stored computed as they are read.

    Format 1 stored all four, so ``extraction`` is never called for it.
    """
    starts, shape, found = kept.block_starts, kept.dff.shape, dict[str, Any]()
    found["match"] = Rows.filled(shape, np.nan)
    if kept.f is None:
        raw = extraction()
        if raw.match:
            found["match"] = raw.match.by_frame(shape[1])

        def light(which: int) -> Rows:
            def fetch(rows: Array) -> Array:
                both = raw.f[rows], raw.f_neuropil[rows]
                known = np.isfinite(both[0]) & np.isfinite(both[1]) & good
                return light_of(both[which], known, starts, kept.dark_level)

            return Rows(shape, fetch)

        found |= {"f": light(0), "f_neuropil": light(1)}
    if linear := kept.linear:
        found["rate"] = Rows(shape, lambda rows: linear.of(kept.dff[rows], starts))
    return Traces(**values_of(kept) | found)
