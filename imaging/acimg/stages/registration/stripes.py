"""Measure stray light that lights only a part of a frame, as from a screen or a stimulation laser.

It has edges that run straight along or across the scan lines. Cells, however many fire at once,
have neither such long edges nor such sharp ones.
"""

from typing import Any

import numpy as np

from acimg.base.kernels import add_scaled, kernel, transpose
from acimg.base.numerics import Array, even_edges
from acimg.base.simd import LANES, aligned, filled, larger, load, paired, spliced, store

_SEGMENTS = 18  # pieces into which each line is cut
_SHARP = 0.6  # share of a rise that must happen at once
_BEYOND_A_CELL = 40  # px; in a narrow frame, one bright cell or dendrite spans a third of a line
_FEWEST_PIECES = 14  # where they are a multiple of 16 pixels long


def sharp_edges(frames: Array, windows: Array, line_offset: float) -> Array:
    """Return, as (2, frames), the largest jump between scan lines that runs along a third of a line.

    The second must also be longer than a cell, as far as half a line allows.
    """
    skew = min(max(round(line_offset), -frames.shape[2] // 4), frames.shape[2] // 4)
    width, found = frames.shape[2] - abs(skew), np.empty((2, len(frames)))
    size = width // _SEGMENTS if width < _FEWEST_PIECES * LANES else width // _FEWEST_PIECES // LANES * LANES
    size, firsts = max(size, 1), np.array([0, skew]) + max(-skew, 0)
    pieces = width // size
    work = aligned((2, frames.shape[1] * pieces + 2 * LANES))
    third = max((pieces + 1) // 3, 2)
    pixels, long = np.ascontiguousarray(frames), max(third, min(-(-_BEYOND_A_CELL // size), pieces // 2))
    _sharp_edges(pixels, windows, firsts, size, pieces, third, work, found[0])
    found[1] = found[0]
    if long > third:
        _sharp_edges(pixels, windows, firsts, size, pieces, long, work, found[1])
    return found


def broad_bands(reduced: Array, shifts: Array, template: Array) -> Array:
    """Per reduced frame, the largest step beyond the template that crosses three quarters of it."""
    down, across = (even_edges(length, min(_SEGMENTS, length)) for length in template.shape)
    images = np.empty_like(template), np.empty(template.shape[::-1], np.float32)
    work, found = np.empty((2, _SEGMENTS + 1, max(template.shape)), np.float32), np.empty(len(reduced))
    _broad_bands(reduced, shifts, template, down, across, *images, work, found)
    return found


@kernel
def _broad_bands(
    reduced: Array, shifts: Array, template: Array, down: Array, across: Array, excess: Array, turned: Array,
    work: Array, found: Array,
) -> None:  # fmt: skip
    """Write each frame's largest step across a broad band into ``found``.

    ``down`` and ``across`` are the borders of the pieces.
    """
    for t in range(len(reduced)):
        found[t] = 0
        if _excess(reduced[t], shifts[t], template, excess):
            transpose(excess, np.int64(0), turned)
            for image, edges in ((turned, across), (excess, down)):
                _average_rows(image, edges, work[0])
                found[t] = _band_step(work[0, : len(edges) - 1], image.shape[1], work[1], found[t])


@kernel
def _average_rows(image: Array, edges: Array, pieces: Array) -> None:
    for k in range(len(edges) - 1):
        piece, share = pieces[k, : image.shape[1]], np.float32(1 / (edges[k + 1] - edges[k]))
        for x in range(len(piece)):
            piece[x] = 0
        for y in range(edges[k], edges[k + 1]):
            add_scaled(image[y], share, piece)


@kernel
def _band_step(pieces: Array, length: int, steps: Array, found: float) -> float:
    """The largest step between lines that three quarters of the pieces share, if it exceeds ``found``.

    Each row of ``pieces`` starts with ``length`` lines. ``steps`` has room for that, and for a row of counts.
    """
    count, lines, above = len(pieces), length - 6, steps[-1]
    needed = count - count // 4
    for sign in (np.float32(1), np.float32(-1)):
        for y in range(lines):
            above[y] = 0
        for k in range(count):
            own, least, a = steps[k], np.float32(found), pieces[k]
            b, c, d = a[2:], a[4:], a[6:]
            for y in range(lines):
                far = sign * (d[y] - a[y])
                # The step, less what a smooth rise would give: a layer of active cells has soft edges.
                sharp = np.float32(1.5) * sign * (c[y] - b[y]) - np.float32(0.5) * far
                # The wide step must agree, which a thin dendrite along the line does not manage.
                step = (sharp if sharp < far else far) if sharp > np.float32(_SHARP) * far else np.float32(0)
                own[y] = step
                above[y] += np.float32(step > least)
        for y in range(lines):
            for k in range(count if above[y] >= needed else 0):
                reached = 0
                for i in range(count if steps[k, y] > found else 0):
                    reached += steps[i, y] >= steps[k, y]
                if reached >= needed:
                    found = steps[k, y]
    return found


@kernel
def _excess(frame: Array, shift: Array, template: Array, out: Array) -> bool:
    """The frame less the template, which is moved by bilinear interpolation. Edges are repeated.

    Returns whether the two overlap at all.
    """
    height, width = template.shape
    dy, dx = int(np.floor(-shift[0])), int(np.floor(-shift[1]))
    p, q = np.float32(-shift[0] - dy), np.float32(-shift[1] - dx)
    top, bottom = max(-dy, 0), min(height - 1 - dy, height)
    left, right = max(-dx, 0), min(width - 1 - dx, width)
    if bottom <= top or right <= left:
        return False
    for y in range(height):
        row = min(max(y, top), bottom - 1)
        above, below = template[row + dy, left + dx :], template[row + dy + 1, left + dx :]
        line, target = frame[row, left:right], out[y, left:right]
        for x in range(len(line)):
            upper = above[x] + q * (above[x + 1] - above[x])
            target[x] = line[x] - upper - p * (below[x] + q * (below[x + 1] - below[x]) - upper)
        for x in range(left):
            out[y, x] = target[0]
        for x in range(right, width):
            out[y, x] = target[-1]
    return True


@kernel
def _four(pixels: Array, first: int, size: int, last: int) -> Any:
    """Four pieces from ``first`` on, none of which starts beyond ``last``, each summed into four lanes."""
    i, j, k, m = (
        min(first, last),
        min(first + size, last),
        min(first + 2 * size, last),
        min(first + 3 * size, last),
    )
    a, b, c, d = load(pixels, i), load(pixels, j), load(pixels, k), load(pixels, m)
    for x in range(LANES, size, LANES):
        a, b = a + load(pixels, i + x), b + load(pixels, j + x)
        c, d = c + load(pixels, k + x), d + load(pixels, m + x)
    return paired(paired(a, b), paired(c, d))


@kernel
def _sum_pieces(pixels: Array, size: int, pieces: int, sums: Array) -> None:
    """Write the sums of consecutive pieces of ``size`` pixels into ``sums``.

    It must have room for whole vectors.
    """
    for k in range(pieces if size < LANES else 0):
        short = np.float32(0)
        for x in range(k * size, (k + 1) * size):
            short += np.float32(pixels[np.uint64(x)])
        sums[k] = short
    for k in range(0, 0 if size < LANES else pieces, LANES):
        x, last = k * size, (pieces - 1) * size
        early = paired(_four(pixels, x, size, last), _four(pixels, x + 4 * size, size, last))
        late = paired(_four(pixels, x + 8 * size, size, last), _four(pixels, x + 12 * size, size, last))
        store(sums, k, paired(early, late))


@kernel
def _sharp_edges(
    frames: Array, windows: Array, firsts: Array, size: int, pieces: int, run: int, work: Array, found: Array
) -> None:
    """Write each frame's largest jump between lines that lasts for ``run`` pieces into ``found``.

    Even and odd lines are cut into ``pieces`` of one ``size``, from their ``firsts`` on.
    """
    for t in range(len(frames)):
        top, lines, sums = windows[t, 0], windows[t, 1] - windows[t, 0], work[0]
        for y in range(lines):
            _sum_pieces(frames[t, top + y, firsts[(top + y) & 1] :], size, pieces, sums[y * pieces :])
        jumps = work[1, : max(lines - 3, 0) * pieces]
        second, third, fourth = sums[pieces:], sums[2 * pieces :], sums[3 * pieces :]
        for i in range(len(jumps)):  # the step, less the mean of the steps before and after it
            jumps[i] = np.float32(1.5) * (third[i] - second[i]) - np.float32(0.5) * (fourth[i] - sums[i])
        best = none = filled(0.0)
        for first in range(0, pieces - run + 1, LANES):  # each lane follows one run of pieces
            for place in range(first, len(jumps), pieces):
                highest, deepest = load(jumps, place), none - load(jumps, place)
                for i in range(place + 1, place + run):
                    highest, deepest = larger(highest, load(jumps, i)), larger(deepest, none - load(jumps, i))
                best = larger(
                    best, spliced(larger(none - highest, none - deepest), none, pieces - run + 1 - first)
                )
        store(sums, 0, best)
        found[t] = 0
        for lane in range(LANES):
            found[t] = max(found[t], sums[lane] / size)
