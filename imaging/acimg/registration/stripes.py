"""Measure stray light that lights only a part of a frame, as from a screen or a stimulation laser.

It has edges that run straight along or across the scan lines. Cells, however many fire at once,
have neither such long edges nor such sharp ones.
"""

import numpy as np

from acimg._numeric import Array, even_edges, kernel

_SEGMENTS = 18  # pieces into which each line is cut
_SHARP = 0.6  # share of a rise that must happen at once
_RUN = 6  # pieces along which a sharp edge must run


def sharp_edges(frames: Array, windows: Array, line_offset: float) -> Array:
    """Per frame, the largest jump from one scan line to the next that runs along a third of it."""
    sums, found = np.empty((frames.shape[1], _SEGMENTS), np.float32), np.empty(len(frames))
    skew = int(np.clip(round(line_offset), -frames.shape[2] // 4, frames.shape[2] // 4))
    edges = even_edges(frames.shape[2] - abs(skew), _SEGMENTS) + max(-skew, 0)
    _sharp_edges(frames, windows, np.array([edges, edges + skew]), sums, found)
    return found


def broad_bands(reduced: Array, shifts: Array, template: Array) -> Array:
    """Per reduced frame, the largest step beyond the template that crosses three quarters of it."""
    excess = np.empty_like(reduced)
    _excess(reduced, shifts, template, excess)
    found = np.zeros(len(reduced))
    for image in (excess, excess.transpose(0, 2, 1)):
        edges = even_edges(image.shape[2], min(_SEGMENTS, image.shape[2]))
        pieces = image @ np.repeat(np.eye(len(edges) - 1) / np.diff(edges), np.diff(edges), 0).astype(
            np.float32
        )
        _band_steps(pieces, found)
    return found


@kernel
def _band_steps(pieces: Array, found: Array) -> None:
    """Raise ``found`` to the largest step between lines that three quarters of the pieces share."""
    count = pieces.shape[2]
    needed, steps = count - count // 4, np.empty(count, np.float32)
    for t in range(len(pieces)):
        for y in range(pieces.shape[1] - 6):
            for sign in (1.0, -1.0):
                above = 0
                for k in range(count):
                    far = sign * (pieces[t, y + 6, k] - pieces[t, y, k])
                    # The step, less what a smooth rise would give: a layer of active cells has soft edges.
                    sharp = 1.5 * sign * (pieces[t, y + 4, k] - pieces[t, y + 2, k]) - 0.5 * far
                    # The wide step must agree, which a thin dendrite along the line does not manage.
                    steps[k] = min(sharp, far) if sharp > _SHARP * far else 0.0
                    above += steps[k] > found[t]
                for k in range(count if above >= needed else 0):
                    reached = 0
                    for i in range(count):
                        reached += steps[i] >= steps[k]
                    if reached >= needed:
                        found[t] = max(found[t], steps[k])


@kernel
def _excess(reduced: Array, shifts: Array, template: Array, out: Array) -> None:
    """Each frame less the template, which is moved by bilinear interpolation. Edges are repeated."""
    height, width = template.shape
    out.fill(0)
    for t in range(len(reduced)):
        dy, dx = int(np.floor(-shifts[t, 0])), int(np.floor(-shifts[t, 1]))
        p, q = np.float32(-shifts[t, 0] - dy), np.float32(-shifts[t, 1] - dx)
        top, bottom, left, right = (
            max(-dy, 0),
            min(height - 1 - dy, height),
            max(-dx, 0),
            min(width - 1 - dx, width),
        )
        if bottom <= top or right <= left:
            continue
        for y in range(height):
            row = min(max(y, top), bottom - 1)
            above, below = template[row + dy, left + dx :], template[row + dy + 1, left + dx :]
            line, target = reduced[t, row, left:right], out[t, y, left:right]
            for x in range(len(line)):
                upper = above[x] + q * (above[x + 1] - above[x])
                target[x] = line[x] - upper - p * (below[x] + q * (below[x + 1] - below[x]) - upper)
            for x in range(left):
                out[t, y, x] = target[0]
            for x in range(right, width):
                out[t, y, x] = target[-1]


@kernel
def _sharp_edges(frames: Array, windows: Array, borders: Array, means: Array, found: Array) -> None:
    """``borders`` has the pieces' borders for even and for odd lines."""
    pieces = borders.shape[1] - 1
    for t in range(len(frames)):
        top, bottom, best = windows[t, 0], windows[t, 1], np.float32(0)
        for y in range(top, bottom):
            line, edges = frames[t, y], borders[y & 1]
            for k in range(pieces):
                total = np.float32(0)
                for x in range(np.uint64(edges[k]), np.uint64(edges[k + 1])):
                    total += np.float32(line[x])
                means[y, k] = total / np.float32(max(edges[k + 1] - edges[k], 1))
        for y in range(top, bottom - 3):
            jumps = means[y]  # this line is not needed again
            for k in range(pieces):  # the step, less the mean of the steps before and after it
                jumps[k] = 1.5 * (means[y + 2, k] - means[y + 1, k]) - 0.5 * (means[y + 3, k] - jumps[k])
            for k in range(pieces - _RUN + 1):
                lowest = highest = jumps[k]
                for i in range(1, _RUN):
                    lowest, highest = (
                        min(lowest, jumps[np.uint64(k + i)]),
                        max(highest, jumps[np.uint64(k + i)]),
                    )
                best = max(best, lowest, -highest)
        found[t] = best
