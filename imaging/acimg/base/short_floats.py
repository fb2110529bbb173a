"""Images in half the room: their differences from a reference, as the upper 16 bits of a float32.

Any magnitude fits, and a difference is kept to 0.4% or better.
"""

import numpy as np

from acimg.base.kernels import kernel
from acimg.base.numerics import Array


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
