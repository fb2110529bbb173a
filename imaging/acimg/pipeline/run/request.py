"""What a user asks of ``process`` or ``import``, and the folder and settings that follow from it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from acimg.base.errors import SettingsError
from acimg.base.paths import kept_path
from acimg.base.settings import Settings
from acimg.base.settings_files import make_settings
from acimg.formats.movies.recording import Recording
from acimg.formats.movies.sources import MovieLike, as_paths
from acimg.pipeline.planes.raw_movie import raw_paths
from acimg.pipeline.run.reruns import earlier_run
from acimg.store.manifest import MANIFEST


@dataclass(frozen=True)
class Request:
    movie: MovieLike
    out: str | os.PathLike[str] | None
    given: Settings
    nwb: dict[str, Any]  # the section [nwb] of the settings file
    trial_frame: Any = None  # a DataFrame that stands in for the file of trials
    behaviour_tables: tuple[Any, ...] = ()  # DataFrames, beside the files that the settings name
    growing: bool = False  # the files are still being written, and the frames so far are wanted


def default_folder(paths: list[Path], recording: Recording) -> Path:
    if not paths:
        raise SettingsError("An array has no folder beside it. Say where the result goes with out=.")
    return _beside(paths[0] if len(paths) == 1 else recording.files[0])


def _beside(first: Path) -> Path:
    if first.is_dir():
        first = Path(os.path.abspath(first))
        return first.parent / f"{first.name.removesuffix('.zarr')}.acimg"
    return first.with_name(f"{first.stem.removesuffix('.ome')}.acimg")


def names_imported_result(request: Request) -> bool:
    """Return whether the request names a result that was imported, in place of a movie or a source."""
    paths = as_paths(request.movie)
    earlier = earlier_run(paths[0]) if len(paths) == 1 else None
    return earlier is not None and earlier.manifest["source"] is None


def as_before(request: Request) -> Request:
    """Return the request on top of the settings of the earlier run, whose folder may stand for its movie."""
    paths, given = as_paths(request.movie), request.given
    out = None if request.out is None else kept_path(request.out)
    results = [item for item in paths[:1] if (item / MANIFEST).is_file()]
    folders = results or ([out] if out else list(map(_beside, paths)))
    if not (earlier := next(filter(None, map(earlier_run, folders)), None)):
        raise SettingsError(
            f"--again starts from an earlier run, but {folders[0] if folders else 'out='} holds none that "
            "can be read. Name its folder with --out, or leave out --again."
        )
    has_movie = earlier.manifest["source"] is not None
    values = earlier.stated(with_trials=bool(given.trials)) | given.model_dump(exclude_unset=True)
    return replace(
        request,
        movie=raw_paths(earlier.folder, earlier.manifest) if results and has_movie else request.movie,
        out=out or earlier.folder,
        given=make_settings(values),
        nwb=earlier.manifest["nwb"] | request.nwb,
    )
