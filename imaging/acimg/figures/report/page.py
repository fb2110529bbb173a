"""Fill the report's template."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from acimg.base.records import take
from acimg.base.tasks import Runner
from acimg.checks import history
from acimg.checks.finding import Finding, verdict
from acimg.checks.ranges import graded
from acimg.checks.stored import from_json
from acimg.figures.colours import EVENT, NEUROPIL, STATUS_COLOURS
from acimg.figures.images import data_uri, grey_picture, outline_paths, round_length
from acimg.figures.pages import render
from acimg.figures.report import charts
from acimg.figures.report.behaviour import caption
from acimg.figures.report.explorer import galleries, roi_data
from acimg.figures.report.methods import methods_paragraph
from acimg.pipeline.derived import views
from acimg.pipeline.derived.findings import findings_of
from acimg.pipeline.derived.quality import quality, session_figures
from acimg.pipeline.planes.spikes import spike_rows, why_no_spikes
from acimg.pipeline.planes.traces import stored_recipe
from acimg.stages.segmentation.targets import TARGETS
from acimg.store.results import Plane, Stored
from acimg.store.stage_files import Page

if TYPE_CHECKING:
    from acimg.figures.report.responses import TrialSection

_LISTED_INPUTS = 12
_SCALED = {
    "covariance": (99.9, 0.8),
    "maximum": (99.95, 0.6),
    "enhanced": (100, 1),
}  # the brightest percentile, and gamma


def render_report(stored: Stored, runner: Runner | None = None) -> Page:
    """Return a result's page. If it cannot be drawn, the page says why, so that the result is not lost."""
    try:
        return _drawn_report(stored, runner)
    except Exception as error:
        failure = history.not_drawn(error)
        page = render(
            "undrawn.html", title=stored.folder.name, findings=[failure, *from_json(stored.manifest)]
        )
        return Page(page, {}, (failure,))


def _drawn_report(stored: Stored, runner: Runner | None) -> Page:
    inputs, runner = [Path(entry["path"]).name for entry in stored.manifest["inputs"]], runner or Runner(1)
    with runner.meanwhile(lambda: [_drawn_plane(stored, plane) for plane in stored.planes]) as drawn:
        trials, findings = _trials(stored), findings_of(stored)
        script = {
            "planes": [
                roi_data(stored, own, trials.cells if trials else {}, runner.quietly) for own in stored.planes
            ],
            "colours": STATUS_COLOURS | {"event": EVENT, "neuropil": NEUROPIL},
            "stimuli": trials.values["stimuli"] if trials else [],
            "aspect": stored.settings.aspect,
        }
    sections, of_planes = zip(*drawn(), strict=True)
    figures = {f"plane{n}-{name}": text for n, own in enumerate(of_planes) for name, text in own.items()}
    figures |= trials.charts if trials else {}
    page = render(
        "report.html",
        title=inputs[0] if len(inputs) == 1 else stored.folder.absolute().name,
        inputs=inputs[:_LISTED_INPUTS],
        more_inputs=max(len(inputs) - _LISTED_INPUTS, 0),
        manifest=stored.manifest,
        review=stored.review,
        findings=findings,
        recording=stored.manifest["recording"],
        facts=key_facts(stored),
        graded=graded(session_figures(stored)),
        verdict=verdict(findings),
        planes=sections,
        charts={
            name: data_uri(text.encode("utf-8", "replace"), "svg+xml")
            for name, text in figures.items()
            if "-cells" not in name
        },
        trials=trials and trials.values,
        behaviour=caption(stored.behaviour),
        no_spikes=why_no_spikes(stored),
        spike_doubts=[found.text for found in findings if found.code.startswith("spikes-")],
        methods=methods_paragraph(stored),
        statuses=views.STATUSES,
        dismissed=views.DISMISSED,
        colours=STATUS_COLOURS,
        aspect=stored.settings.aspect,
        script=script,
    )
    return Page(page, figures)


def notebook_summary(stored: Stored, findings: Sequence[Finding], text: str) -> str:
    """Return the HTML that a notebook shows for a result, with the plane that has most cells."""
    plane = max(stored.planes, key=lambda own: own.rois.accepted.sum())
    shown = (
        _cells_figure(stored, _plane_section(stored, plane, _images(stored, plane)))
        if stored.has_places
        else None
    )
    if shown is None and plane.rois.accepted.any():
        shown = charts.raster_chart(plane, stored.settings.fs, stored.settings.sign, stored.behaviour)
    figures = [fact[:2] for fact in key_facts(stored)]
    figures += [(figure.shown, figure.range.name) for figure in graded(session_figures(stored))]
    picture = shown and data_uri(shown.encode("utf-8", "replace"), "svg+xml")
    return render(
        "notebook.html",
        text=f"{text}. {verdict(findings).sentence}",
        figures=figures,
        findings=findings,
        picture=picture,
    )


def _trials(stored: Stored) -> "TrialSection | None":
    if stored.trials is None:
        return None
    from acimg.figures.report.responses import trial_section

    return trial_section(stored)


def key_facts(stored: Stored) -> list[tuple[str, str, str]]:
    """Value, label, and a remark where the value is not a measured one."""
    used, cells = stored.settings, quality(stored)
    minutes, seconds = divmod(round(np.ptp(stored.planes[0].time_s) + 1 / used.fs), 60)
    rate, size, aspect = (
        origin if (origin := stored.origin(name)) in ("assumed", "estimated") else ""
        for name in ("fs", "pixel_size", "pixel_aspect")
    )
    sides = " × ".join(dict.fromkeys(f"{side:.3g}" for side in used.pixel_sides))
    return [
        (f"{cells.cells:,}", f"{TARGETS[used.target].plural}, {cells.active:,} of them active", ""),
        *_relatives(stored),
        (f"{minutes}:{seconds:02d}", "duration, min:s", ""),
        (f"{used.fs:.4g} Hz", "frame rate", rate),
        *[(f"{sides} µm", "pixel size", size or aspect)] * stored.has_places,
    ]


def _relatives(stored: Stored) -> list[tuple[str, str, str]]:
    rois = take(stored.rois, stored.rois.accepted)
    counts = {}
    if rois.parent is not None:
        counts["of them spines on a shaft"] = int((rois.parent >= 0).sum())
    if rois.group is not None:
        counts["groups, each an axon or dendrite"] = len(np.unique(rois.group))
    return [(f"{number:,}", label, "") for label, number in counts.items()]


def _images(stored: Stored, plane: Plane) -> dict[str, str]:
    return {
        name: grey_picture(image, plane.registration.visible, *_SCALED.get(name, ()))
        for name, image in views.summary_images(stored, plane).items()
        if name == "mean" or image.any()
    }


def _drawn_plane(stored: Stored, plane: Plane) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the values for a plane's section of the page, and its charts by name."""
    section = _plane_section(stored, plane, _images(stored, plane))
    return section, _charts(stored, plane, section)


def _plane_section(stored: Stored, plane: Plane, images: dict[str, str]) -> dict[str, Any]:
    rois, size = plane.rois, stored.settings.pixel_size
    kinds, bar = (
        views.statuses(rois, stored.settings.min_score).tolist(),
        round_length(plane.shape[1] * size / 4),
    )
    areas, paths = [footprint.area for footprint in plane.footprints], outline_paths(plane.footprints)
    outlines = [
        {
            "row": row,
            "roi": rois.roi[row],
            "path": paths[row],
            "status": views.STATUSES.index(kinds[row]),
            "accepted": rois.accepted[row],
            "group": None if rois.group is None else rois.group[row],
            "unlabelled": rois.labelled is not None and not rois.labelled[row],
        }
        # Cells lie over rejected ROIs, and small ones over large ones.
        for row in np.lexsort((np.negative(areas), rois.accepted)).tolist()
    ]
    return {
        "depth_um": plane.depth_um,
        "placed": stored.has_places,
        "ids": rois.roi,
        "images": images,
        "outlines": outlines,
        "counts": {status: kinds.count(status) for status in views.STATUSES},
        "silent": int((rois.accepted & (rois.found_by == "anatomy")).sum()),
        "labelled": None if rois.labelled is None else int(rois.labelled[rois.accepted].sum()),
        "reasons": Counter(rois.reason[~rois.accepted].tolist()).most_common(),
        "galleries": galleries(stored, plane),
        "bar": {
            "um": f"{bar:g}",
            "px": bar / size,
            "rough": stored.origin("pixel_size") in ("assumed", "estimated"),
        },
    }


def _cells_figure(stored: Stored, section: dict[str, Any]) -> str:
    shape, colours = stored.planes[0].shape, list(STATUS_COLOURS.values())
    return render("cells.svg", plane=section, shape=shape, aspect=stored.settings.aspect, colours=colours)


def _charts(stored: Stored, plane: Plane, section: dict[str, Any]) -> dict[str, str]:
    used, found = stored.settings, {"cells": _cells_figure(stored, section)} if stored.has_places else {}
    if np.isfinite(plane.registration.match).any():
        onsets = stored.trials.onsets[stored.trials.stimulated] if stored.trials else np.zeros(0)
        found["motion"] = charts.motion_chart(plane, used.pixel_sides, onsets)
    if (depth := plane.traces.depth) and np.isfinite(depth.um).any():
        found["depth"] = charts.depth_chart(plane, depth.um)
    if unexplained := views.unexplained(stored, plane):
        found["unexplained"] = charts.unexplained_chart(unexplained, plane.shape)
    if bleaching := views.bleaching(plane):
        found["bleaching"] = charts.bleaching_chart(bleaching)
    if plane.registration.unmoved_mean is not None and used.register:
        found["registration"] = charts.registration_chart(plane.registration, used.aspect)
    if plane.rois.accepted.any():
        found["raster"] = charts.raster_chart(plane, used.fs, used.sign, stored.behaviour)
        rows = charts.example_rows(plane)
        spikes = spike_rows(stored, plane)[np.array(rows)]
        found["examples"] = charts.example_chart(plane, rows, stored_recipe(stored), spikes)
    return found
