"""How kernels are compiled, and those that several stages share."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.cpu import CPUTargetOptions
from numba.core.runtime.nrt import rtsys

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


class _Cache(FunctionCache):
    """numba's own loads the whole compiler first, which a kernel that is compiled already has no use for."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with contextlib.suppress(PermissionError):  # on Windows, while another process writes it
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


def kernel(function: _F) -> _F:
    """Compile a function of arrays, once per installation, to run without the GIL.

    Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "no_cfunc_wrapper": True,
        # Otherwise a call between kernels reaches one copy when just compiled and another when loaded
        # from the cache, and the two round their sums differently.
        "forceinline": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"},
    }
    # Counting references to each row that is sliced costs a quarter of a pass, and only allocation needs it.
    if hasattr(CPUTargetOptions, "_nrt") and not {"empty", "zeros"} & set(function.__code__.co_names):
        options["_nrt"] = False
    compiled = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # no writable folder for the cache
        if hasattr(compiled, "_cache") and hasattr(_Cache, "_load_overload"):
            compiled._cache = _Cache(function)  # type: ignore[no-untyped-call]
        else:
            compiled.enable_caching()
    return cast(_F, compiled)


@kernel
def add_pairs(values: Array, count: int) -> None:
    """Put the sums of ``count`` pairs at the start of ``values``, which has room for whole vectors.

    Sums over short runs do not vectorise, but halving a long array again and again does.
    """
    for i in range(0, count, LANES):
        store(values, i, paired(load(values, 2 * i), load(values, 2 * i + LANES)))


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
