"""Are the traces like those that the spike network was fitted on?

The limits were chosen on the recordings that fitted it. ``benchmarks/unfamiliar.py`` scores them on others.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from acimg.base.numerics import Array
from acimg.checks.finding import NOTE, Finding, finding

if TYPE_CHECKING:
    from acimg.stages.spikes.familiarity import TraceMeasures

_FITTED_NOISE, _TOO_NOISY = 12, 15  # percent per root Hz
_MANY = 8  # traces. A value that one cell may have is then suspect if most of them have it.
_FEWEST_ACTIVE = 0.25  # of all traces, to speak of the shape of their transients
_BRIEF_S = 20  # under which only a trace's scale and noise are judged
_SHAPE_S = 50  # that a trace must last to show that it has no ordinary transient
_USE_RATE = "Use dF/F or the linear rate instead."
# For the last rule: a measure, its name, and limits well outside its range in the fitted recordings.
_OUTER_LIMITS = (
    ("noise", "noise in percent per √Hz", 0.03, np.inf),
    ("floor", "resting level", -0.6, np.inf),
    ("rhythm", "rhythm, on a scale from 0 to 2 for a sine,", 0, 1.4),
    ("frame_skew", "skewness", -3, 20),
    ("rise_skew", "skewness of changes", -5, 18),
)


def doubts_about_spikes(
    traces: "TraceMeasures | None",
    fs: float,
    indicator: str | None,
    target: str = "somata",
    polarity: str = "positive",
) -> list[Finding]:
    """Return all reasons to doubt the traces' spikes. ``indicator`` is None unless the user named one."""
    from acimg.stages.spikes.inference import FRAME_RATES

    slowest, fastest = FRAME_RATES
    text = f"The frame rate is {fs:g} Hz, but spikes were checked only from {slowest:g} to {fastest:g} Hz."
    if fs < slowest:  # the measures of the traces mean little then
        return [finding("spikes-frame-rate", f"{text} {_USE_RATE}", fs)]
    found = [*_stated(indicator, target, polarity), *(unfamiliar_traces(traces) if traces else ())]
    if fs > fastest:
        found.append(
            finding("spikes-frame-rate", f"{text} Check fs, and do not rely on the finest timing.", fs)
        )
    return found


def _stated(indicator: str | None, target: str, polarity: str) -> Iterator[Finding]:
    from acimg.stages.spikes.network import shipped_network

    if target != "somata":
        text = (
            f"The ROIs are {target}, but the spike network was fitted on somata. Calcium elsewhere follows "
            f"synaptic input too, and a spike gives it another size. {_USE_RATE}"
        )
        yield finding("spikes-not-somata", text)
    if polarity == "negative":
        text = (
            "The spike network was fitted on no indicator that dims when a cell fires. The times of the "
            "spikes may be right, but their number is not calibrated."
        )
        yield finding("spikes-other-sensor", text)
    elif indicator is not None and indicator not in shipped_network().indicators:
        text = (
            f"The spike network was fitted on no recording of {indicator}, so the number of spikes is less "
            "certain than for the indicators that it has seen."
        )
        yield finding("spikes-indicator-unfitted", text)


def unfamiliar_traces(traces: "TraceMeasures") -> list[Finding]:
    """Return at most one finding about the traces' scale, and one about their course in time.

    Only the first cause of each kind is named, since one fault also upsets the measures of those after it.
    """
    if found := list(islice(_not_fluorescence(traces), 1)):
        return found
    found = [*islice(_scale(traces), 1), *islice(_time_course(traces), 1)]
    return found or list(islice(_far_from_all(traces), 1))


def as_notes(findings: list[Finding]) -> list[Finding]:
    """Return the findings for a result as a whole, whose user may never ask for spikes."""
    return [replace(found, severity=NOTE, text=f"Only if you use spikes: {found.text}") for found in findings]


def _most(affected: Array, judged: Array | None = None) -> bool:
    """Return whether more than half of the traces that can be judged are affected, and enough of all."""
    judged = np.ones_like(affected) if judged is None else judged
    return bool((affected & judged).sum() > max(judged.sum() / 2, _FEWEST_ACTIVE * len(judged)))


def _many(traces: "TraceMeasures") -> bool:
    return len(traces.frames) >= _MANY


def _chance(traces: "TraceMeasures") -> Array:
    """Return the standard error of a correlation over each trace's frames."""
    return np.asarray(1 / np.sqrt(traces.frames))


def _not_fluorescence(traces: "TraceMeasures") -> Iterator[Finding]:
    scaled = (traces.lowest == 0) & np.isclose(traces.highest, 1, atol=1e-6, rtol=0)
    standard = (np.abs(traces.mean) < 1e-3) & (np.abs(traces.sd - 1) < 1e-3 + 1 / traces.frames)
    if _most(scaled | standard):
        how = "scaled to run from 0 to 1" if _most(scaled) else "z-scored: their mean is 0 and their SD 1"
        text = (
            f"The traces seem {how}. The number of spikes is inferred from the size of dF/F, which is then "
            "lost. Give dF/F as a fraction, without rescaling it."
        )
        yield finding("spikes-from-rescaled", text)
    if _most(traces.at_lowest > 0.1 + 2 / traces.frames):
        share = 100 * np.median(traces.at_lowest)
        text = (
            f"In a typical trace, {share:.0f}% of the frames lie at the lowest value. The traces seem "
            "clipped, padded, free of noise or already deconvolved, so the spikes are unreliable. Give dF/F "
            "with its noise and its negative values, and NaN for missing frames."
        )
        yield finding("spikes-from-clipped", text, share)
    if _most(traces.frame_correlation < -0.1 - 3 * _chance(traces)):
        text = (
            "The traces alternate from frame to frame, as a derivative or a deconvolved rate does, so the "
            "spikes are unreliable. Give dF/F itself. If this is dF/F, look for interleaved planes or "
            "channels."
        )
        yield finding("spikes-from-rate", text, np.median(traces.frame_correlation))


def _scale(traces: "TraceMeasures") -> Iterator[Finding]:
    floor, height, noise = (np.median(values) for values in (traces.floor, traces.height, traces.noise))
    tall = traces.height > (12 if _many(traces) else 30)
    noisy = traces.noise > _TOO_NOISY
    long = traces.seconds >= _SHAPE_S  # a shorter trace of a busy cell may never come to rest
    near_one = (np.abs(traces.floor - 0.97) < np.where(long, 0.32, 0.15)) & ~tall & ~noisy
    raised = traces.floor > np.maximum(np.where(long, 1.3, 5), traces.height / 5)
    if _most((traces.trough > 0.4) & raised):
        text = (
            f"The traces rest at {floor:.3g}, but dF/F rests near 0. They seem to be raw fluorescence, so "
            "the number of spikes is wrong. Give (F - F0) / F0 as a fraction."
        )
        yield finding("spikes-from-fluorescence", text, floor)
    if _most((traces.trough > 0.4) & near_one & (long | _many(traces))):
        text = (
            f"The traces rest at {floor:.2g}, but dF/F rests near 0. If they are F/F0, the spikes are right, "
            "and subtracting 1 removes this warning. If F was divided by anything but its resting level, "
            "their number is wrong."
        )
        yield finding("spikes-from-ratio", text, floor)
    below_darkness = (traces.trough < -1.5) & (traces.trough > -traces.height)  # and not by transients
    absurdly_noisy = traces.noise > (30 if _many(traces) else 45)
    if _most(tall | below_darkness | absurdly_noisy | (noisy & (traces.height > 7))):
        text = (
            f"A typical trace reaches {height:.3g} above its resting level, which as dF/F is "
            f"{100 * height:,.0f}%. The traces seem to be in percent, or in another unit, so the number of "
            "spikes is wrong. Give dF/F as a fraction: divide percent by 100. If it is one, check that F0 "
            "is not near zero."
        )
        yield finding("spikes-from-percent", text, height)
    if _most(noisy):
        text = (
            f"The noise of a typical trace is {noise:.0f}% per √Hz, but the spike network was fitted up to "
            f"about {_FITTED_NOISE}%. Expect missed and false spikes, and prefer trial averages of the "
            "linear rate. If the traces are in percent or in units of their noise, give dF/F as a fraction."
        )
        yield finding("spikes-from-noisy", text, noise)


def _time_course(traces: "TraceMeasures") -> Iterator[Finding]:
    if _most(_filtered(traces)):
        text = (
            "The traces lack the noise that is new in every frame, so they seem smoothed, interpolated or "
            "denoised. The spike network takes what is left of the noise for spikes, and often counts "
            "several times too many. Give unfiltered dF/F at the rate of the recording, and smooth the "
            "spikes afterwards."
        )
        yield finding("spikes-from-smoothed", text, np.median(traces.step_correlation))
    yield from _transients(traces)


def _filtered(traces: "TraceMeasures") -> Array:
    """Return which traces bear the mark of a filter."""
    chance = _chance(traces) / (2 if _many(traces) else 1)
    correlated = traces.step_correlation > -0.15 + 3 * chance
    # Activity correlates the steps too, in a clean trace at a low frame rate. Most of its steps then fall.
    rounded = correlated & ((traces.fs >= 20) | (np.abs(traces.falling - 0.5) < 0.02))
    # A heartbeat echoes too, but leaves successive steps opposed.
    averaged = (traces.echo < -0.15 - 2.5 * chance) & (traces.step_correlation > -0.27)
    low_passed = traces.treble < -0.7 - 4 * chance
    mostly_falling = traces.falling > np.where(traces.fs < 5, 0.8, 0.69) + chance
    pure_decays = mostly_falling & (traces.step_correlation > 0)
    too_clean = (traces.noise < 0.2) & (traces.step_correlation > -0.3 + 2 * chance)
    held = traces.repeated > 0.3 + chance
    return np.asarray(rounded | averaged | low_passed | pure_decays | too_clean | held)


def _transients(traces: "TraceMeasures") -> Iterator[Finding]:
    active = (traces.strength > 2) | (np.abs(traces.frame_skew) > 0.5 + 8 * _chance(traces))
    long = traces.seconds >= (_BRIEF_S if _many(traces) else _SHAPE_S)
    if _most((traces.skew < -0.5) & (traces.frame_skew < -0.3), active & long):
        text = (
            "The transients point down, so the spikes mean nothing. If the indicator dims when a cell "
            "fires, process with --polarity negative or change the sign of dF/F, but not both. Otherwise "
            "look for motion, or for too much neuropil subtracted."
        )
        yield finding("spikes-from-dips", text, np.median(traces.skew[active]))
    judged, many = (traces.strength > 2.5) & (traces.seconds >= _SHAPE_S), _many(traces)
    brief = (traces.half_time < 0.04) & (traces.frame_skew > 1) & (traces.fs >= 25)
    if _most(brief, active):
        text = (
            "The transients are briefer than a calcium indicator's, as those of a voltage or glutamate "
            f"sensor are, so the spikes are unreliable. Check fs. {_USE_RATE}"
        )
        yield finding("spikes-other-sensor", text, np.median(traces.half_time[brief]))
    lasting = (traces.half_time > (7 if many else 15)) & (traces.rise_skew > 1)
    if _most(lasting, judged):
        text = (
            "The transients last far longer than a spike's, as those of glia or of a slow sensor do, so the "
            f"spikes are unreliable. Check fs. {_USE_RATE}"
        )
        yield finding("spikes-other-sensor", text, np.median(traces.half_time[lasting]))
    swelling = (traces.half_time > (2.5 if many else 5)) & (traces.rise_skew < (0.6 if many else 0.2))
    symmetric = (traces.half_time > 0.6) & (np.abs(traces.rise_skew) < 0.25) & (traces.strength > 4)
    plainly = (traces.skew < 0.5) | ((traces.half_time > 1) & (np.abs(traces.rise_skew) < 0.15))
    if _most(swelling | (symmetric & (many | plainly)), judged):
        text = (
            "The traces swell and fade without the sudden rises that single spikes give. Interneurons, "
            "glia, neuropil and sensors of transmitters look so. The spike network was fitted on excitatory "
            f"neurons, and its counts for interneurons are several times too low. {_USE_RATE}"
        )
        yield finding("spikes-without-transients", text, np.median(traces.rise_skew[judged]))


def _far_from_all(traces: "TraceMeasures") -> Iterator[Finding]:
    for field, name, lowest, highest in _OUTER_LIMITS:
        values = getattr(traces, field)
        if _most(outside := ((values < lowest) | (values > highest)) & (traces.seconds >= _BRIEF_S)):
            value = np.median(values[outside])
            text = (
                f"The traces are unlike any that the spike network was fitted on: their {name} is "
                f"{value:.2g}. Check that they are unprocessed dF/F of neurons, as a fraction, before you "
                "rely on the spikes."
            )
            yield finding("spikes-unfamiliar", text, value)
