"""Images in half the room: their differences from a reference, as the upper 16 bits of a float32.

Any magnitude fits, and a difference is kept to 0.4% or better.
"""

import numpy as np

from acimg.base.kernels import kernel
from acimg.base.numerics import Array
from acimg.base.simd import flat, prefetch


@kernel
def pack(image: Array, scale: np.float32, reference: Array, out: Array) -> None:
    """Write ``image`` times ``scale``, less the ``reference``, into the uint16 ``out`` as 16-bit floats."""
    for y in range(len(out)):
        line, usual, codes = image[y], reference[y], out[y]
        for x in range(len(codes)):
            codes[x] = (np.float32(line[x] * scale - usual[x]).view(np.uint32) + np.uint32(0x8000)) >> 16


@kernel
def unpack(codes: Array, chosen: Array, top: int, left: int, reference: Array, out: Array) -> None:
    """Restore a part of the ``chosen`` packed images into ``out``.

    The part starts at (top, left), and ``reference`` is the same part of the reference image.
    """
    for n in range(len(chosen)):
        for y in range(len(reference)):
            line, usual, target = codes[chosen[n], top + y, left:], reference[y], out[n, y]
            for x in range(len(usual)):
                target[x] = usual[x] + np.uint32(line[x] << 16).view(np.float32)


@kernel
def summarise_packed(
    codes: Array, chosen: Array, top: int, left: int, reference: Array, places: Array, highest: Array,
    sums: Array,
) -> None:  # fmt: skip
    """Add each image that ``unpack`` would give to its place in ``sums``, and raise ``highest`` to it."""
    for n in range(len(chosen)):
        for y in range(len(reference)):
            line, usual = codes[chosen[n], top + y, left:], reference[y]
            most, target = highest[y], sums[places[n], y]
            for x in range(len(usual)):
                value = usual[x] + np.uint32(line[x] << 16).view(np.float32)
                most[x], target[x] = max(most[x], value), target[x] + value


@kernel
def add_packed(codes: Array, groups: Array, top: int, left: int, out: Array) -> None:
    """Add a small part of the packed images in each row of ``groups`` to one image of ``out``.

    The part starts at (top, left). The reference is not added. The rows of a small part lie far apart in
    memory, so those of the next image are fetched ahead.
    """
    (height, width), (_, rows, columns) = out.shape[1:], codes.shape
    chosen, source, target = groups.ravel(), flat(codes), flat(out)
    for n in range(len(chosen)):
        first = (chosen[n] * rows + top) * columns + left
        ahead = (chosen[min(n + 1, len(chosen) - 1)] - chosen[n]) * rows * columns
        for y in range(height):
            start, place = first + y * columns, (n // groups.shape[1] * height + y) * width
            prefetch(source, start + ahead)
            prefetch(source, start + ahead + width - 1)
            for x in range(width):
                target[np.uint64(place + x)] += np.uint32(source[np.uint64(start + x)] << 16).view(np.float32)
