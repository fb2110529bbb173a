"""``widefield_bars``: the retinotopic maps of an animal, from widefield movies of drifting bars."""

from collections.abc import Sequence
from typing import Any

from acimg.analysis.widefield.bars import Cycle
from acimg.analysis.widefield.retinotopy import Sweeps, with_positions, with_visual_areas
from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.progress import Progress, silent
from acimg.commands.widefield.inputs import known_size, start_survey, widefield_settings
from acimg.commands.widefield.movies import bar_cycle, check_alike, open_film
from acimg.commands.widefield.output import FILES, publish
from acimg.commands.widefield.settings import BARS, WidefieldSettings
from acimg.formats.movies.sources import MovieLike, PathLike
from acimg.outcomes.widefield import Widefield
from acimg.store.outputs import open_output


def widefield_bars(
    out: PathLike,
    *,
    azimuth: Sequence[MovieLike] | None = None,
    elevation: Sequence[MovieLike] | None = None,
    settings: PathLike | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Widefield:
    """Return an animal's maps of visual position, from widefield movies of drifting bars.

    With both azimuth and elevation, it also finds the field sign and the visual areas.

    Parameters
    ----------
    out : path
        The folder to write the tables, figures and report to.
    azimuth, elevation : pair of paths or arrays, optional
        Two movies each: that in which the bar's angle rises, and that in which it falls. At least one pair is
        needed.
    settings : path, optional
        A TOML file of settings, whose [widefield] section is read.
    progress : callable, optional
        Called as ``progress(step, done, total)`` with the step's name and its units of work.
    **values
        The settings of docs/widefield.md, which override the file. ``period`` in seconds is needed, and so is
        ``azimuth_range`` or ``elevation_range`` in degrees for each pair.

    Returns
    -------
    Widefield
        The maps in degrees, and any areas.

    Examples
    --------
    >>> movies = ["right.tif", "left.tif"]
    >>> visual = acimg.widefield_bars(
    ...     "visual", azimuth=movies, azimuth_range=(0, 120), period=10, fs=2, pixel_size=50
    ... )
    >>> round(visual.maps.azimuth_deg.mean().item())
    60
    """
    given, tell = widefield_settings(BARS, values, settings), progress or silent
    pairs = {
        name: pair for name, pair in (("azimuth", azimuth), ("elevation", elevation)) if pair is not None
    }
    period = _checked_period(pairs, given)
    films = [open_film(source, given.fs) for pair in pairs.values() for source in pair]
    check_alike(films)
    inputs = [film.files[0] for film in films if film.files]
    if len({path.resolve() for path in inputs}) < len(inputs):
        raise SettingsError("One movie is given twice. Each direction of the bar needs its own.")
    size, passes = known_size(given, films[0].pixel_size, films[0].name), list[tuple[Cycle, Array]]()
    survey, vessels = start_survey(size, films[0].movie.pages.shape, given, films)
    with open_output(out, "widefield", FILES) as output:
        for film in films:
            tell("Reading", len(passes), len(films))
            passes.append(bar_cycle(film, period, given.start, given.blur / size))
        tell("Reading", len(films), len(films))
        axes = [
            Sweeps(name, passes[2 * n][0], passes[2 * n + 1][0], given.angles(name))
            for n, name in enumerate(pairs)
        ]
        survey = with_positions(survey, axes, period=period, sweep=given.sweep or period, signal=given.signal)
        survey = with_visual_areas(survey, blur=0, sign_blur=given.sign_blur, threshold=given.sign_threshold)
        vessels = passes[0][1] if vessels is None else vessels
        return publish(output, survey, vessels, inputs, given.model_dump(include=set(BARS)), "Retinotopy")


def _checked_period(pairs: dict[str, Sequence[MovieLike]], given: WidefieldSettings) -> float:
    if not pairs or any(not isinstance(pair, list | tuple) or len(pair) != 2 for pair in pairs.values()):
        raise SettingsError(
            "Give --azimuth, --elevation or both, each with the movie in which it rises and that in which "
            "it falls."
        )
    for name in pairs:
        if getattr(given, f"{name}_range") is None:
            raise SettingsError(
                f"Say where the bar starts and ends, in degrees, as in --{name}-range=-40,60."
            )
    if not given.period:
        raise SettingsError(
            "Say how many seconds pass from the start of one sweep to that of the next, with --period."
        )
    if given.sweep and given.sweep > given.period:
        raise SettingsError(f"--sweep cannot be longer than --period, which is {given.period:g} s.")
    return given.period
