"""What the commands print."""

import os
import shlex
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from acimg import Result


def quoted(path: Path) -> str:
    """A path as it must be typed in a command."""
    text = os.path.join(".", path) if str(path).startswith("-") else str(path)
    return subprocess.list2cmdline([text]) if sys.platform == "win32" else shlex.quote(text)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.secho(f"Warning: {warning}", fg="yellow", bold=True, err=True)


def summary(result: "Result", seconds: float) -> None:
    rois, settings = result.rois, result.settings

    def setting(name: str) -> str:
        origin = {"file": "from the file"}.get(settings[name]["origin"], settings[name]["origin"])
        value = settings[name]["value"]
        return (
            f"{value if isinstance(value, str) else format(value, '.4g')} {settings[name]['unit']}".rstrip()
            + f" ({origin})"
        )

    warn(result.warnings)
    typer.secho(f"Accepted {rois.accepted.sum():,} of {len(rois):,} ROIs in {seconds:.0f} s.", bold=True)
    kinetics = (
        f"indicator {setting('indicator')}" if settings["indicator"]["value"] else f"tau {setting('tau')}"
    )
    typer.echo(f"Frame rate {setting('fs')}, pixel size {setting('pixel_size')}, {kinetics}.")
    typer.echo(f"Results are in {result.folder}\nNext:")
    plane = " --plane 0" if settings["planes"]["value"] > 1 else ""
    typer.echo(f"  open the report      {result.report}")
    typer.echo(f"  review the ROIs      acimg view {quoted(result.folder)}")
    typer.echo(f"  export the traces    acimg export {quoted(result.folder)} traces.npz{plane}")
    typer.echo(f"  or use Python        acimg.load({str(result.folder)!r})")


def classified(result: "Result") -> None:
    rois = result.rois
    judged = rois[rois.decided_by == "classifier"]
    changed = judged.reason.str.endswith("classifier").sum()
    typer.echo(
        f"{result.folder}: the classifier judged {len(judged):,} ROIs and changed the verdict on "
        f"{changed:,}. Now {rois.accepted.sum():,} of {len(rois):,} are accepted."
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
    warn(info["warnings"])
