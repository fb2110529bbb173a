"""Spikes per second for traces of any length, frame rate and number of blocks."""

import numpy as np

from acimg.base.numerics import Array
from acimg.stages.gaps import blocks_of
from acimg.stages.spikes.network import (
    MULTIPLE,
    REACH,
    Network,
    frame_inputs,
    run_network,
    shipped_network,
    trace_context,
)
from acimg.stages.spikes.summary import Summary, summarise

FRAME_RATES = (2.0, 100.0)  # Hz, between which the answers were checked
FASTEST = 70.0  # Hz; the frames of a faster recording are averaged, since no fitted recording is faster
_SUMMARISED = 2**17  # values whose summaries are made at a time
_TRUST = (1.5, 3.0), (0.02, 1.0)  # the evidence of any activity, and the share of the answer that is kept
_PIECE = 4096  # values that pass through the network at a time, so that its layers stay in the cache


def infer_spikes(
    dff: Array, known: Array, starts: Array, fs: float, indicator: str | None, network: Network | None = None
) -> Array:
    """Return the expected spikes per second of traces (ROIs, frames) whose transients point up.

    The values of frames that are not ``known`` are ignored, and the network says what it expects there. It
    does not look across the ``starts`` of blocks. ``indicator`` is None unless the user has named one.
    """
    network, known = network or shipped_network(), np.broadcast_to(known, dff.shape)
    spikes, factor = np.zeros(dff.shape, np.float32), int(np.ceil(fs / FASTEST))
    if not dff.size:
        return spikes
    firsts = np.concatenate([np.arange(b.start, b.stop, factor) for b in blocks_of(starts, dff.shape[1])])
    bin_starts, widths = np.searchsorted(firsts, starts), np.diff(firsts, append=dff.shape[1])
    size = max(_SUMMARISED // dff.shape[1], 1)
    for rows in (slice(first, first + size) for first in range(0, len(dff), size)):
        seen: Array = known[rows]
        traces: Array = np.where(seen, dff[rows], 0).astype(np.float32)
        if factor > 1:
            counts = np.add.reduceat(seen, firsts, axis=1, dtype=np.float32)
            traces, seen = np.add.reduceat(traces, firsts, axis=1) / np.maximum(counts, 1), counts > 0
        found = _spikes_per_frame(traces, seen, bin_starts, fs / factor, indicator, network) * (fs / factor)
        spikes[rows] = np.repeat(found, widths, axis=1) if factor > 1 else found
    return spikes


def _spikes_per_frame(
    dff: Array, known: Array, starts: Array, fs: float, indicator: str | None, network: Network
) -> Array:
    summary = summarise(dff, known, starts, fs)
    context, spikes = trace_context(summary, indicator, network.indicators), np.empty(dff.shape, np.float32)
    for block in blocks_of(starts, dff.shape[1]):
        for first in range(block.start, block.stop, _PIECE):
            stop = min(first + _PIECE, block.stop)
            seen = slice(max(first - REACH, block.start), min(stop + REACH, block.stop))
            found = _run_piece(dff[:, seen], known[:, seen], summary, context, network)
            spikes[:, first:stop] = found[:, first - seen.start : stop - seen.start]
    # Where noise hides everything, the network guesses the rate of a usual cell, which measures nothing.
    return np.asarray(spikes * np.interp(summary.evidence, *_TRUST).astype(np.float32)[:, None])


def _run_piece(dff: Array, known: Array, summary: Summary, context: Array, network: Network) -> Array:
    inputs = np.pad(frame_inputs(dff, known, summary), ((0, 0), (0, 0), (0, -dff.shape[1] % MULTIPLE)))
    size = max(_PIECE // inputs.shape[-1], 1)
    groups = (slice(first, first + size) for first in range(0, len(dff), size))
    return np.concatenate([run_network(inputs[rows], context[rows], network.weights) for rows in groups])
