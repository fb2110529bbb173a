"""What the commands print."""

import contextlib
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from acimg.base.paths import shown_path
from acimg.base.text import count, typed

if TYPE_CHECKING:
    import pandas as pd

    from acimg import Alignment, CellMap, Clustering, Decoding, Encoding, Result, Tracking, Widefield
    from acimg.checks.finding import HasFindings


def warn(source: "HasFindings | Mapping[str, Any]") -> None:
    """Print the findings of a result or an output: the serious ones first, and the notes as codes."""
    from acimg.checks.finding import NOTE, SERIOUS, by_severity, findings_in
    from acimg.checks.stored import from_json

    notes = []
    for found in by_severity(from_json(source) if isinstance(source, Mapping) else findings_in(source)):
        if found.severity == NOTE:
            notes.append(found.code)
            continue
        label, colour = (
            (f"serious: {found.code}", "red") if found.severity == SERIOUS else (found.code, "yellow")
        )
        typer.secho(f"Warning: {found.text} [{label}]", fg=colour, bold=True, err=True)
    if notes:
        typer.echo(f"The report has {count(len(notes), 'note')}: {', '.join(dict.fromkeys(notes))}.")


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print Python's warnings like findings, without the line of code that gave them."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for warning in caught:
        typer.secho(f"Warning: {warning.message}", fg="yellow", bold=True, err=True)


def summary(result: "Result", seconds: float) -> None:
    from acimg.pipeline.derived.quality import quality
    from acimg.result import stored_of

    stored, settings = stored_of(result), result.settings  # its tables would have to load pandas
    accepted = stored.rois.accepted

    def setting(name: str) -> str:
        origin = {"file": "from the file"}.get(settings[name]["origin"], settings[name]["origin"])
        value = settings[name]["value"]
        return (
            f"{value if isinstance(value, str) else format(value, '.4g')} {settings[name]['unit']}".rstrip()
            + f" ({origin})"
        )

    warn(result)
    typer.secho(f"Accepted {accepted.sum():,} of {len(accepted):,} ROIs in {seconds:.0f} s.", bold=True)
    if (cells := quality(stored)).cells:
        noise = f" Noise is expected to have made {cells.false_share:.0%} of them." * (cells.false_share >= 0)
        typer.echo(
            f"Of those, {cells.active:,} were active and {cells.cells - cells.active:,} silent.{noise}"
        )
        if cells.tau_s > 0:
            typer.echo(f"The median cell's transients decay in {cells.tau_s:.2g} s.")
    kinetics = (
        f"indicator {setting('indicator')}" if settings["indicator"]["value"] else f"tau {setting('tau')}"
    )
    typer.echo(f"Frame rate {setting('fs')}, pixel size {setting('pixel_size')}, {kinetics}.")
    if stored.trials is not None:
        typer.echo(_trials(result))
    typer.echo(f"Results are in {shown_path(result.folder)}\nNext:")
    plane = " --plane 0" if settings["planes"]["value"] > 1 else ""
    typer.echo(f"  open the report      {shown_path(result.report)}")
    typer.echo(f"  review the ROIs      acimg view {typed(shown_path(result.folder))}")
    typer.echo(f"  export the traces    acimg export {typed(shown_path(result.folder))} traces.npz{plane}")
    typer.echo(f"  or use Python        acimg.load({str(shown_path(result.folder))!r})")


def attached(result: "Result") -> None:
    warn(result)
    typer.echo(f"{_trials(result)}\nThe responses are in {shown_path(result.report)}")


def _trials(result: "Result") -> str:
    if (table := result.trials) is None:
        return ""
    used, outcomes = table[~table.excluded], ""
    if {"licks_before", "outcome"} <= set(table):
        counts = table.outcome[table.outcome != ""].value_counts().head(4)
        outcomes = f"\nOutcomes of all trials: {', '.join(f'{name} {n:,}' for name, n in counts.items())}."
    return (
        f"{count(len(used), 'trial')} of {used.stimulus[~used.blank].nunique():,} stimuli, "
        f"{used.blank.sum():,} of them blank. {table.excluded.sum():,} more are left out.{outcomes}"
    )


def classified(result: "Result") -> None:
    rois = result.rois
    judged = rois[rois.decided_by == "classifier"]
    changed = judged.reason.str.endswith("classifier").sum()
    typer.echo(
        f"{shown_path(result.folder)}: the classifier judged {len(judged):,} ROIs and changed the verdict on "
        f"{changed:,}. Now {rois.accepted.sum():,} of {len(rois):,} are accepted."
    )


def plan(table: "pd.DataFrame") -> None:
    for row in table.to_dict("records"):
        files = row["files"]
        typer.secho(f"{row['status']:8} {row['recording']}", bold=row["status"] != "skipped")
        details = {
            "files": f"{len(files):,}, from {files[0].name} to {files[-1].name}" if len(files) > 1 else "",
            "trials": row["trials"],
            "settings": ", ".join(map(str, row["settings"])),
            "note": row["message"],
        }
        for name, text in details.items():
            if text:
                typer.echo(f"{'':9}{name}: {text}")


def outcome(row: dict[str, Any]) -> None:
    """With ``print``, which goes above a progress bar."""
    if row["status"] == "failed":
        print(f"Failed: {row['recording']}: {row['message']}", file=sys.stderr, flush=True)
        return
    parts = count(row["cells"], "cell"), count(len(row["warnings"].splitlines()), "warning")
    state = "Done" if row["processed"] else "Up to date"
    print(f"{state}: {row['recording']}: {', '.join(parts)}. {row['message']}".rstrip(), flush=True)


def tracked(tracking: "Tracking") -> None:
    found, sessions = tracking.matches.groupby("cell").size(), tracking.sessions
    warn(tracking)
    if (checks := tracking._tracks.same_rows) is not None:
        from acimg.checks.same_rows import evidence_in_words

        for number, text in enumerate(evidence_in_words(checks), 1):
            typer.echo(f"Session {number}: {text}")
        typer.secho(f"{count(len(found), 'cell')} in {sessions.session.nunique()} sessions.", bold=True)
        typer.echo(f"To count each of them once, pass: --tracks {typed(shown_path(tracking.folder))}")
        return
    for row in sessions.to_dict("records"):
        plane = f", plane {row['plane']}" * bool(sessions.plane.any())
        typer.echo(
            f"Session {row['session']}{plane}: {row['matched']:,} of {count(row['cells'], 'cell')} matched, "
            f"a median of {row['distance_px']:.2f} px apart."
        )
    everywhere = (found == sessions.session.nunique()).sum()
    typer.secho(f"{count(len(found), 'cell')}, {everywhere:,} of them in all sessions.", bold=True)
    typer.echo(f"Open {shown_path(tracking.report)}, or run: acimg view {typed(shown_path(tracking.folder))}")


def clustered(clustering: "Clustering") -> None:
    cells = clustering.cells
    warn(clustering)
    typer.echo(f"Of {count(len(cells), 'cell')}, {cells.responsive.sum():,} are responsive.")
    found = f"{count(len(clustering.clusters), 'cluster')} with {count((cells.cluster >= 0).sum(), 'cell')}."
    typer.secho(found if len(clustering.clusters) else "No clusters were found.", bold=True)
    typer.echo(
        f"Open {shown_path(clustering.report)}, or run: acimg view {typed(shown_path(clustering.folder))}"
    )


def encoded(encoding: "Encoding") -> None:
    warn(encoding)
    for row in encoding.models.to_dict("records"):
        typer.secho(f"{row['model']:16} leaves {row['unexplained']:.1%} unexplained", bold=row["best"])
    typer.echo(f"Noise is {encoding.models.noise[0]:.1%} of the variance. Open {shown_path(encoding.report)}")


def mapped(found: "CellMap") -> None:
    warn(found)
    typer.secho(found._summary, bold=True)
    for row in found.gradients.to_dict("records"):
        gradient = f"{row['slope']:.3g} {row['unit']} towards {round(row['direction_deg'])}°"
        where = found._drawing.grounds.frames[row["frame"]].name if found._drawing else ""
        name = ", ".join(filter(None, (where, row["area"])))
        typer.echo(
            f"{name}: {gradient if row['q'] <= 0.05 else 'no significant gradient'} (q = {row['q']:.2g})."
        )
    typer.echo(f"Open {shown_path(found.report)}")


def measured(table: "pd.DataFrame", out: Path) -> None:
    warn({str(key): value for key, value in table.attrs.items()})
    typer.secho(f"Measured {count(len(table), 'cell')}.", bold=True)
    if "starts_early" in table and (early := int(table.starts_early.sum())):
        typer.echo(f"No latency is given for {count(early, 'cell')} whose response is there by the onset.")
    typer.echo(f"The table is in {shown_path(out)}")


def decoded(found: "Decoding") -> None:
    warn(found)
    test = f"p = {found.p_value:.2g}" if found.p_value > 0 else "too few blocks for a p-value"
    typer.secho(f"Accuracy {found.accuracy:.1%}, against {found.chance:.1%} by chance ({test}).", bold=True)
    typer.echo(f"Open {shown_path(found.report)}")


def surveyed(found: "Widefield") -> None:
    warn(found)
    if names := found.areas.area.tolist():
        typer.secho(
            f"{count(len(names), 'area')}: {', '.join(names[:4])}{', ...' * (len(names) > 4)}", bold=True
        )
    typer.echo(
        f"Open {shown_path(found.report)}\nNext: acimg align SESSION.acimg --to "
        f"{typed(shown_path(found.folder))} --out DIR"
    )


def aligned(alignment: "Alignment") -> None:
    for row in alignment.placements[alignment.placements.status != "refused"].to_dict("records"):
        sure = f", confidence {row['confidence']:.3f}" * (row["confidence"] >= 0)
        area = f" in {row['area']}" * bool(row["area"])
        typer.echo(
            f"{row['path']}: {row['status']}{area}, by {row['method']}{sure}. {row['message']}".rstrip()
        )
    warn(alignment)
    typer.echo(
        f"Open {shown_path(alignment.report)}\nTo set or correct a place, run: acimg view "
        f"{typed(shown_path(alignment.folder))}"
    )


def recording_info(info: dict[str, Any]) -> None:
    def stated(name: str, unit: str) -> str:
        return (
            "not stated"
            if info[name] is None
            else f"{info[name]:.6g} {unit} ({info['sources'].get(name, 'header')})"
        )

    files, sources = info["files"], info["sources"]
    rows = {
        "Format": info["format"],
        "Files": files[0]
        if len(files) == 1
        else f"{len(files):,}, from {files[0]} to {Path(files[-1]).name}",
        "Frames": f"{info['frames']:,}" + (" per plane" if info["planes"] > 1 else ""),
        "Frame size": f"{info['height']} x {info['width']} (height x width)",
        "Planes": info["planes"],
        "Channels": ", ".join(f"{n}: {name}" for n, name in enumerate(info["channel_names"] or []))
        or info["channels"],
        "Frame rate": stated("fs", "Hz"),
        "Pixel size": stated("pixel_size_um", "µm"),
    }
    if (info["pixel_aspect"] or 1) != 1:
        rows["Pixel shape"] = f"{info['pixel_aspect']:.4g} times as high as wide"
    if info["depths_um"]:
        rows["Depths"] = (
            f"{', '.join(f'{depth:g}' for depth in info['depths_um'])} µm ({sources['depths_um']})"
        )
    if info["blocks"]:
        rows["Timestamps"] = (
            f"{'no gaps' if info['blocks'] == 1 else str(info['blocks']) + ' blocks'} ({sources['times']})"
        )
    for name, value in rows.items():
        typer.echo(f"{name:12}{value}")
    warn(info)
