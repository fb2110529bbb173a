"""A methods paragraph, with the values that a run used."""

import numpy as np

from acimg.base.origins import ESTIMATED
from acimg.base.text import count
from acimg.pipeline.derived.quality import false_share
from acimg.pipeline.planes.spikes import why_no_spikes
from acimg.stages.roi_table import CLASSIFIER, PERSON
from acimg.stages.segmentation.scale import disagree
from acimg.stages.segmentation.targets import TARGETS
from acimg.stages.traces.deconvolution import METHODS
from acimg.store.results import Stored

_SPIKES = (
    "Where spikes per second are given, they were inferred from ΔF/F by acimg's network, which was fitted to "
    "simultaneous imaging and electrode recordings (Rupprecht et al. 2021)."
)
_QUALIFIERS = {"assumed": " (assumed)", "estimated": " (estimated from the data)"}


def methods_paragraph(stored: Stored) -> str:
    imported = stored.manifest["source"] is None
    steps = (_imported, _review) if imported else (_registration, _depth, _cells, _review, _labels, _neuropil)
    return " ".join(
        filter(None, (step(stored) for step in (_recording, *steps, _baseline, _relatives, _rate)))
    )


def _imported(stored: Stored) -> str:
    program, traces = stored.manifest["recording"]["format"], stored.planes[0].traces
    what = (
        "ΔF/F"
        if traces.relative
        else "fluorescence F and neuropil Fnp"
        if any(row.any() for row in traces.f_neuropil)
        else "fluorescence F"
    )
    if program == "Arrays":
        text = f"The user supplied each cell's {what}."
    else:
        text = (
            f"Registration, regions of interest (ROIs), their classification, {what} were "
            f"imported from {program}."
        )
    return f"{text} {_subtraction(stored)}" if "Fnp" in what else text


def _depth(stored: Stored) -> str:
    fit = next(
        (depth.fit for plane in stored.planes if (depth := plane.traces.depth) and depth.fit.usable), None
    )
    if fit is None:
        return ""
    return (
        "Each frame's depth was taken as the interpolated peak of its correlation with the slices of a "
        f"z-stack ({fit.slices} slices over {fit.range_um:.4g} µm)."
    )


def _labels(stored: Stored) -> str:
    leaks = [plane.structural.bleed_through for plane in stored.planes if plane.structural]
    return (
        "ROIs were called labelled if they were brighter than their surround in the structural channel, "
        f"after subtracting bleed-through of {np.median(leaks):.1%} estimated from their transients."
        if leaks
        else ""
    )


def _value(stored: Stored, name: str, unit: str) -> str:
    return f"{getattr(stored.settings, name):.4g} {unit}".rstrip() + _QUALIFIERS.get(stored.origin(name), "")


def _recording(stored: Stored) -> str:
    recording = stored.manifest["recording"]
    if recording["format"] == "Arrays":
        return (
            f"Traces of {count(recording['frames'], 'frame')} at {_value(stored, 'fs', 'Hz')} were processed "
            f"with acimg {stored.manifest['acimg_version']}."
        )
    planes = f" in each of {recording['planes']} planes" if recording["planes"] > 1 else ""
    part = (
        f" (frames {stored.span.start:,} to {stored.span.stop - 1:,}, from 0)"
        if stored.settings.frames
        else ""
    )
    shape = (
        f" in width, with a height of {_value(stored, 'pixel_aspect', 'times that')}"
        if stored.settings.aspect != 1
        else ""
    )
    return (
        f"The recording, {count(recording['frames'], 'frame')}{part} of {recording['height']} × "
        f"{recording['width']} pixels{planes} at {_value(stored, 'fs', 'Hz')} and "
        f"{_value(stored, 'pixel_size', 'µm per pixel')}{shape}, was processed with acimg "
        f"{stored.manifest['acimg_version']}."
    )


def _registration(stored: Stored) -> str:
    if not stored.settings.register or all(plane.registration.featureless for plane in stored.planes):
        return "Frames were not registered."
    how = (
        "translation followed by a smooth non-rigid correction"
        if stored.settings.nonrigid
        else "rigid translation"
    )
    text = f"Frames were registered to a template built from the data by subpixel {how}"
    if stored.settings.register_on == "structural":
        text += " of the structural channel"
    if pooled := [one.registration for one in stored.planes if np.isfinite(one.registration.shift_error)]:
        text += (
            ". Since single frames held few photons, their shifts were estimated jointly, from the photon "
            "likelihood and a hidden Markov model of the motion (expected error "
            f"{max(one.shift_error for one in pooled):.2f} pixels)"
        )
    if offset := stored.settings.line_offset:
        text += f", and an offset of {offset:.2f} pixels between odd and even scan lines was corrected"
    if any(len(plane.registration.ripple) for plane in stored.planes):
        text = f"Periodic electrical noise was fitted and subtracted in each frame. {text}"
    if any(plane.registration.aperture is not None for plane in stored.planes):
        text = (
            f"Pixels beyond the {'given mask' if stored.settings.mask else 'lit field'} were left out. {text}"
        )
    bad = sum(int(plane.bad_frames.sum()) for plane in stored.planes)
    return f"{text}." + (f" Traces were interpolated across {count(bad, 'unusable frame')}." if bad else "")


def _cells(stored: Stored) -> str:
    automatic = stored.review.automatic or (len(stored.rois.roi), int(stored.rois.accepted.sum()))
    if stored.settings.rois:
        return f"The {automatic[0]:,} regions of interest (ROIs) were {_given(stored)}."
    seconds = stored.planes[0].segmentation.frames_per_bin / stored.settings.fs
    target = TARGETS[stored.settings.target]
    image = "mean image" + " of the structural channel" * (stored.settings.detect_on == "structural")
    how = (
        "ring-shaped or filled somata"
        if stored.is_from_first_release
        else "the somata that a neural network marked"
    )
    anatomy = f", and from {how} in the {image}" if target.is_cell_body and stored.settings.anatomy else ""
    anatomy += ", and from the lines and the bumps beside them in the mean image" * target.has_shafts
    anatomy += f", in frames {stored.settings.detect_frames}" if stored.settings.detect_frames else ""
    kind = target.description.format(cell_diameter=_sought_diameter(stored))
    share = false_share(stored)
    noise = f" By the same search with time scrambled, noise accounts for {share:.0%} of them." * (share >= 0)
    return (
        f"Regions of interest (ROIs) were found from the covariance of neighbouring pixels in {seconds:.2g} "
        f"s time bins{anatomy}. Of {count(automatic[0], 'ROI')}, {automatic[1]:,} were accepted "
        f"automatically as {kind} from their size, shape and signal (score ≥ "
        f"{stored.settings.min_score:g}).{noise}"
    )


def _relatives(stored: Stored) -> str:
    if (groups := stored.rois.group) is None:
        return ""
    spines = (
        "From each spine's ΔF/F, that of its shaft was subtracted, scaled by a robust regression that "
        "ignores the spine's own events. Each spine was assigned to the group of its shaft. "
    )
    return (
        "ROIs were grouped as one axon or dendrite if their ΔF/F was the same but for scale and noise "
        "(a correlation of about 0.9 or more, corrected for noise). "
        + spines * (stored.rois.parent is not None)
        + f"The accepted ROIs form {count(len(np.unique(groups[stored.rois.accepted])), 'group')}"
        + ", after a person changed the groups" * stored.review.regrouped
        + "."
    )


def _given(stored: Stored) -> str:
    placed = [found for plane in stored.planes if (found := plane.segmentation.placement)]
    if any(found.from_result for found in placed):
        return "taken from an earlier acimg result, and aligned to this field by a shift and a smooth warp"
    moved = any(np.isnan(found.on_somata) for found in placed)
    return "supplied by the user" + ", and moved onto the somata in the mean image" * moved


def _sought_diameter(stored: Stored) -> float:
    """Return the soma diameter in µm at which cells were sought: the measured one, if it clearly differs."""
    used = stored.settings
    measured = stored.planes[0].segmentation.soma_diameter * used.aspect**0.5 * used.pixel_size
    return round(measured, 1) if disagree(measured, used.cell_diameter) else used.cell_diameter


def _review(stored: Stored) -> str:
    by, accepted, drawn = (
        stored.rois.decided_by,
        stored.rois.accepted,
        stored.rois.found_by == "drawn",
    )
    steps = []
    if (judged := by == CLASSIFIER).any():
        steps.append(
            f"a logistic classifier trained on a person's decisions judged {count(judged.sum(), 'ROI')}"
        )
    if (decided := (by == PERSON) & ~drawn).any():
        steps.append(
            f"a person accepted {count((decided & accepted).sum(), 'ROI')} and rejected "
            f"{(decided & ~accepted).sum():,}"
        )
    if (drawn & accepted).any():
        steps.append(f"a person added, merged, split or redrew {count((drawn & accepted).sum(), 'ROI')}")
    return (
        f"In review, {'; '.join(steps)}. This left {count(accepted.sum(), 'accepted ROI')}." if steps else ""
    )


def _neuropil(stored: Stored) -> str:
    mean = "the mean of each ROI's pixels"
    if stored.settings.demix:
        mean += ", weighted by its footprint and demixed from overlapping ROIs by least squares"
    dark = f", less a dark level of {_value(stored, 'dark_level', '')}" if stored.settings.dark_level else ""
    return (
        f"Fluorescence F was {mean}{dark}. The neuropil Fnp under each ROI was filled in from the pixels "
        f"outside all ROIs with a Gaussian (σ = {stored.settings.neuropil_sigma:g} µm). "
        f"{_subtraction(stored)}"
    )


def _subtraction(stored: Stored) -> str:
    usual = f"{stored.settings.neuropil_coefficient:g}"
    if not stored.settings.fit_neuropil:
        return f"The neuropil was subtracted as Fc = F − {usual}·Fnp."
    if not stored.is_from_first_release:
        return (
            "The neuropil was subtracted as Fc = F − c·Fnp, where c was fitted for each ROI while it was "
            f"inactive. In dim cells, the share of Fnp's median that was subtracted was limited "
            f"towards {usual}."
        )
    return (
        f"The neuropil was subtracted as Fc = F − c·(Fnp − m) − {usual}·m, where m is the median of Fnp and "
        "c was fitted for each ROI while it was inactive."
    )


def _baseline(stored: Stored) -> str:
    if stored.planes[0].traces.relative:
        return ""
    kinds = {
        "envelope": "lower envelope (a sliding minimum, then maximum, corrected for noise)",
        "minimum": "sliding minimum",
        "blocks": "lowest value, in five neighbouring acquisition blocks, of the sliding minimum",
        "percentile": f"sliding percentile {stored.settings.baseline_percentile:g}",
    }
    blocks = len(stored.planes[0].traces.block_starts)
    return (
        f"The baseline F0 was the {kinds[stored.settings.baseline]} over "
        f"{stored.settings.baseline_window:g} s of Fc smoothed with a Gaussian (σ = "
        f"{stored.settings.baseline_sigma:g} s), and ΔF/F = (Fc − F0)/F0."
        + " Since the indicator dims with activity, F0 and the rate were taken from the mirrored trace."
        * (stored.settings.sign < 0)
        + (f" Each of the {blocks} acquisition blocks was filtered separately." if blocks > 1 else "")
    )


def _rate(stored: Stored) -> str:
    indicator = stored.settings.indicator
    named = f" for {indicator}{_QUALIFIERS.get(stored.origin('indicator'), '')}" if indicator else ""
    if stored.origin("tau") == ESTIMATED:
        named = " (estimated from the data, as the median decay time of a sample of the active cells)"
    used = stored.settings
    rate = METHODS[used.deconvolution].sentence.format(
        tau=used.tau, rise_ms=1000 * used.rise, indicator=named
    )
    return rate if why_no_spikes(stored) else f"{rate} {_SPIKES}"
