"""Fill the report's template."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from acimg.figures.images import grey_picture, outline_path, round_length
from acimg.figures.pages import render
from acimg.figures.report import charts
from acimg.figures.report.methods import methods_paragraph
from acimg.pipeline.quality import quality
from acimg.pipeline.traces import stored_recipe
from acimg.store.results import Plane, Stored

_LISTED_INPUTS = 12


def render_report(stored: Stored) -> str:
    inputs = [Path(entry["path"]).name for entry in stored.manifest["inputs"]]
    return render(
        "report.html",
        title=inputs[0] if len(inputs) == 1 else stored.folder.absolute().name,
        inputs=inputs[:_LISTED_INPUTS],
        more_inputs=max(len(inputs) - _LISTED_INPUTS, 0),
        manifest=stored.manifest,
        review=stored.review,
        warnings=stored.warnings,
        recording=stored.manifest["recording"],
        figures=_key_figures(stored),
        planes=[_plane_section(stored, plane) for plane in stored.planes],
        trials=_trials(stored),
        methods=methods_paragraph(stored),
    )


def _trials(stored: Stored) -> dict[str, Any] | None:
    if stored.trials is None:
        return None
    from acimg.figures.report.responses import trial_section

    return trial_section(stored)


def _key_figures(stored: Stored) -> list[tuple[str, str, str]]:
    """Value, label, and a remark where the value is not a measured one."""
    planes, sides, own = stored.planes, stored.settings.pixel_sides, quality(stored)
    minutes, seconds = divmod(round(np.ptp(planes[0].time_s) + 1 / stored.settings.fs), 60)
    doubts = [
        origin if (origin := stored.origin(name)) in ("assumed", "estimated") else ""
        for name in ("fs", "pixel_size", "pixel_aspect")
    ]
    figures = [
        (f"{own.cells:,}", "cells" if stored.settings.target == "somata" else "processes", ""),
        (f"{own.snr:.1f}" if own.cells else "none", "median SNR", ""),
        (f"{own.noise:.1%}" if own.cells else "none", "ΔF/F noise per frame", ""),
        (f"{own.motion_um:.1f} µm", "motion, 95th percentile", ""),
        (f"{own.bad_frames:,}", "frames left out", ""),
        (f"{minutes}:{seconds:02d}", "duration, min:s", ""),
        (f"{stored.settings.fs:.4g} Hz", "frame rate", doubts[0]),
        (
            f"{' × '.join(dict.fromkeys(f'{side:.3g}' for side in sides))} µm",
            "pixel size",
            doubts[1] or doubts[2],
        ),
    ]
    moved = np.isfinite(planes[0].registration.match).any()
    unknown = ["motion, 95th percentile"] * (not moved) + ["pixel size"] * (not stored.has_places)
    return [figure for figure in figures if figure[1] not in unknown]


def _plane_section(stored: Stored, plane: Plane) -> dict[str, Any]:
    size, fs, rois = stored.settings.pixel_size, stored.settings.fs, plane.rois
    mean, visible, accepted = (
        plane.registration.mean_image,
        plane.registration.visible,
        rois.accepted,
    )
    how, covariance = rois.found_by, plane.segmentation.covariance_image
    kinds = np.select(
        [~accepted, how == "drawn", how == "anatomy"], ["rejected", "drawn", "silent"], "active"
    )
    bar = round_length(mean.shape[1] * size / 4)
    onsets = stored.trials.onsets[stored.trials.stimulated] if stored.trials else np.zeros(0)
    examples = charts.example_rows(plane) if accepted.any() else []
    outlines = [
        {
            "path": outline_path(footprint),
            "kind": kinds[i],
            "labelled": rois.labelled is not None and rois.labelled[i],
            "roi": rois.roi[i],
            "score": rois.score[i],
            "reason": rois.reason[i],
        }
        for i, footprint in enumerate(plane.footprints)
    ]
    return {
        "depth_um": plane.depth_um,
        "placed": stored.has_places,
        "registered": bool(np.isfinite(plane.registration.match).any()),
        "aspect": stored.settings.aspect,
        "images": [
            ("Mean" if mean.any() else "Outlines, without an image", grey_picture(mean, visible)),
            *[("Pixel covariance", grey_picture(covariance, visible, 99, 1))] * bool(covariance.any()),
            *(
                [("Structural channel", grey_picture(plane.structural.image, visible))]
                if plane.structural
                else []
            ),
        ],
        "outlines": outlines[::-1],
        "counts": Counter(kinds.tolist()),
        "given": rois.name is not None,
        "labelled": None if rois.labelled is None else int(rois.labelled[accepted].sum()),
        "reasons": Counter(rois.reason[~accepted].tolist()).most_common(),
        "bar": {
            "um": f"{bar:g}",
            "px": bar / size,
            "rough": stored.origin("pixel_size") in ("assumed", "estimated"),
        },
        "motion": charts.motion_chart(plane, stored.settings.pixel_sides, onsets),
        "examples": charts.example_chart(plane, examples, stored_recipe(stored)) if examples else None,
        "raster": charts.raster_chart(plane, fs, stored.settings.sign) if examples else None,
    }
