"""Non-negative deconvolution of an indicator that rises and decays exponentially.

Calcium follows ``c[t] = g1 c[t-1] + g2 c[t-2] + s[t]``. With the trace ``y`` in units of its noise,
the events ``s`` minimise ``|y - c|**2 / 2 + penalty * sum(s) - barrier * sum(log(s))``. The barrier
keeps them positive. It is lowered to a small value, but not to zero: an event of uncertain timing
is then spread over the frames that could hold it.

A primal-dual interior-point method finds the minimum. Each step solves one pentadiagonal system,
so the cost grows in proportion to the trace's length.
"""

import numpy as np

from acimg.base.kernels import kernel
from acimg.base.numerics import Array

_LANES = 8  # traces solved side by side, so that the recursions vectorise
_MAX_STEPS = 80
_FULL_STEPS = 3  # at the final barrier


def solve(traces: Array, g1: float, g2: float, penalty: float, barrier: float) -> tuple[Array, Array]:
    """Return the events that explain each of (traces, frames), and each fit's cost without the barrier."""
    events, cost = np.empty(traces.shape), np.empty(len(traces))
    work = np.empty((8, traces.shape[1] + 4, _LANES))
    for start in range(0, len(traces), _LANES):
        rows = np.minimum(np.arange(start, start + _LANES), len(traces) - 1)
        work[:] = 0
        work[0, 2:-2] = traces[rows].T
        _interior_point(g1, g2, penalty, barrier, work)
        events[rows] = work[1, 2:-2].T
        dual = np.pad(work[2, 2:-2] - penalty, ((0, 2), (0, 0)))
        misfit = dual[:-2] - g1 * dual[1:-1] - g2 * dual[2:]
        cost[rows] = 0.5 * np.square(misfit).sum(axis=0) + penalty * work[1].sum(axis=0)
    return events, cost


@kernel
def _interior_point(g1: float, g2: float, penalty: float, barrier: float, work: Array) -> None:
    """Solve for the events of several traces at once, by an interior-point method.

    ``work`` is (8, frames + 4, lanes), padded by two frames at each end: the trace, then the events. With D
    the map from calcium to events and z the multipliers of ``s >= 0``, the minimum satisfies ``s = D y + D
    D'(z - penalty)`` and ``s z = barrier``.
    """
    y, s, z, step = work[0], work[1], work[2], work[3]
    fit, pivot, lower1, lower2 = work[4], work[5], work[6], work[7]
    end, lanes = work.shape[1] - 2, work.shape[2]
    target, length = np.ones(lanes), np.empty(lanes)
    gap, polish = np.empty(lanes), np.full(lanes, _FULL_STEPS)
    for t in range(2, end):
        for k in range(lanes):
            s[t, k], z[t, k] = 1.0, 1.0 + penalty
    for _ in range(_MAX_STEPS):
        for t in range(2, end):
            for k in range(lanes):
                after1 = z[t + 1, k] - penalty if t + 1 < end else 0.0
                after2 = z[t + 2, k] - penalty if t + 2 < end else 0.0
                fit[t, k] = y[t, k] + z[t, k] - penalty - g1 * after1 - g2 * after2
        # Factor D D' + diag(s / z) as L diag(1 / pivot) L', and substitute forwards.
        for t in range(2, end):
            one, two = 1.0 * (t > 2), 1.0 * (t > 3)
            for k in range(lanes):
                far = -g2 * two
                near = (g1 * g2 * two - g1) * one - far * lower1[t - 1, k]
                lower1[t, k], lower2[t, k] = near * pivot[t - 1, k], far * pivot[t - 2, k]
                inverse = 1 / z[t, k]
                diagonal = 1 + one * g1 * g1 + two * g2 * g2 + s[t, k] * inverse
                pivot[t, k] = 1 / (diagonal - near * lower1[t, k] - far * lower2[t, k])
                implied = fit[t, k] - g1 * fit[t - 1, k] - g2 * fit[t - 2, k]
                known = lower1[t, k] * step[t - 1, k] + lower2[t, k] * step[t - 2, k]
                step[t, k] = target[k] * inverse - implied - known
        length.fill(1.0)
        for t in range(end - 1, 1, -1):
            for k in range(lanes):
                dz = (
                    step[t, k] * pivot[t, k]
                    - lower1[t + 1, k] * step[t + 1, k]
                    - lower2[t + 2, k] * step[t + 2, k]
                )
                inverse = 1 / z[t, k]
                ds = (target[k] - s[t, k] * dz) * inverse - s[t, k]
                step[t, k], fit[t, k] = dz, ds
                shrink = -1.02 * min(dz * inverse, ds / s[t, k])
                length[k] = shrink if shrink > length[k] else length[k]
        for k in range(lanes):
            gap[k], length[k] = 0.0, length[k] if polish[k] else np.inf  # a finished trace stays as it is
        for t in range(2, end):
            for k in range(lanes):
                z[t, k] += step[t, k] / length[k]
                s[t, k] += fit[t, k] / length[k]
                gap[k] += s[t, k] * z[t, k]
        done = True
        for k in range(lanes):
            if length[k] == 1 and target[k] == barrier:
                polish[k] -= 1
            done = done and polish[k] == 0
            target[k] = max(0.2 * gap[k] / (end - 2), barrier)
        if done:
            break
