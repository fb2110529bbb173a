"""How kernels are compiled, and those that several stages share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.cpu import CPUTargetOptions

from acimg.base.numerics import Array
from acimg.base.simd import (
    AHEAD,
    LANES,
    filled,
    flat,
    load,
    load_until,
    paired,
    prefetch,
    store,
    total,
    transpose_block,
)

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    # Otherwise a call between kernels reaches one copy when just compiled and another when loaded
    # from the cache, and the two round their sums differently.
    "forceinline": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


def kernel(function: _F) -> _F:
    """Compile a function of arrays, once per installation, to run without the GIL.

    Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    """
    return _compiled(function, _OPTIONS)


def uncounted_kernel(function: _F) -> _F:
    """Compile a kernel that does not count references to arrays, and so cannot allocate any.

    Only the second pass over the movie needs this. With counting, that pass takes a third longer on
    the scene `standard`, which is 6% of a whole run (docs/speed.md). The kernels that it calls should be
    marked too, since numba passes the option on to whichever of them it has not compiled yet.

    The option is private to numba. If a release lacks it, this makes a plain ``kernel``.
    """
    return _compiled(function, _OPTIONS | ({"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}))


def _compiled(function: _F, options: dict[str, Any]) -> _F:
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(_F, numba.njit(**options)(function))


@uncounted_kernel
def sum_runs(values: Array, size: int, scale: np.float32, out: Array) -> None:
    """Write the sums of consecutive runs of ``size`` values, times a ``scale``, into ``out``.

    ``values`` is overwritten, and needs room for one more run and two more vectors. A loop over each short
    run would not vectorise. So neighbours are added for as long as the size is even. Then a run is summed
    from every place, and only the sums that start at a true border are kept.
    """
    while size % 2 == 0:
        size //= 2
        for i in range(0, size * len(out), LANES):
            store(values, i, paired(load(values, 2 * i), load(values, 2 * i + LANES)))
    if size == 1:
        for i in range(len(out)):
            out[i] = scale * values[i]
        return
    for first in range(0, size * len(out), LANES):
        sums = load(values, first)
        for i in range(first + 1, first + size):
            sums += load(values, i)
        store(values, first, sums)
    for i in range(len(out)):
        out[i] = scale * values[np.uint64(i * size)]


@kernel
def dot(a: Array, b: Array) -> Any:
    """Return the dot product of two contiguous float32 vectors.

    What follows ``a`` in memory is fetched ahead, so a loop over many vectors should pass those as ``a``.
    """
    whole = len(a) // LANES * LANES
    one, other = load_until(a, whole, len(a)) * load_until(b, whole, len(a)), filled(0.0)
    for i in range(0, whole, LANES):
        prefetch(a, i + AHEAD)
        one, other = other, one + load(a, i) * load(b, i)
    return total(one + other)


@kernel
def add_scaled(source: Array, scale: np.float32, target: Array) -> None:
    last, factor = len(target) - LANES, filled(scale)
    if last < 0:
        for i in range(len(target)):
            target[i] += scale * source[i]
        return
    ending = load(target, last) + factor * load(source, last)  # reaching back is faster than a masked store
    for i in range(0, last, LANES):
        prefetch(target, i + AHEAD)
        store(target, i, load(target, i) + factor * load(source, i))
    store(target, last, ending)


@kernel
def add_image(image: Array, sums: Array) -> None:
    """Add an image to ``sums`` in place. Their types may differ, for which NumPy would make a copy."""
    source, target = flat(image), flat(sums)
    for i in range(len(target)):
        target[i] += source[i]


@kernel
def value_of_rank(values: Array, rank: int) -> Any:
    """Return what ``np.sort(values)[rank]`` is, and reorder the ``values`` as ``np.partition`` would.

    They must not be NaN. numba's own ways to do this take seconds to compile.
    """
    start, stop = 0, len(values)
    while stop - start > 1:
        pivot, part = values[rank], values[start:stop]
        lower = _to_front(part, pivot, False)
        if not lower:  # the pivot is the lowest value, so only its equals can be set aside
            lower = _to_front(part, pivot, True)
            if rank < start + lower or not lower:
                break
        start, stop = (start, start + lower) if rank < start + lower else (start + lower, stop)
    return values[rank]


@kernel
def _to_front(values: Array, limit: Any, or_equal: bool) -> int:
    """Move the values below a limit to the front and return their number, without a branch to mispredict."""
    count = np.uint64(0)
    for i in range(len(values)):
        value = values[i]
        values[i], values[count] = values[count], value
        count += np.uint64(value <= limit if or_equal else value < limit)
    return int(np.int64(count))


@kernel
def transpose(rows: Array, first: int | np.int64, out: Array) -> None:
    """Copy each row into a column of ``out``, from the column ``first`` on."""
    (count, length), step = rows.shape, out.shape[1]
    source, target = flat(rows), flat(out)
    if min(count, length) < LANES:
        for i in range(rows.size):
            out[i % length, first + i // length] = source[i]
        return
    for column in range(0, length, LANES):
        for row in range(0, count, LANES):
            x, y = min(column, length - LANES), min(row, count - LANES)
            transpose_block(source, y * length + x, length, target, x * step + first + y, step)
