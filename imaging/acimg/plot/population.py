"""Figures of what the functions of ``acimg.population`` return."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from acimg.base.errors import SettingsError
from acimg.figures.decoding import draw_information, draw_single_trials, name_lines
from acimg.figures.words import quantity
from acimg.outcomes.decoding import Decoding
from acimg.plot.axes import axes, drawing_of, one_of, require
from acimg.plot.outputs import Folder
from acimg.population import GpfaFit, InformationRate
from acimg.population.inputs import Labels, classes_of, has_label, per_trial


def single_trials(
    fit: GpfaFit | Decoding | Folder,
    by: Labels | None = None,
    *,
    component: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Return axes that show the trajectories of single trials as thin lines, and their means as thick ones.

    Parameters
    ----------
    fit : GpfaFit, Decoding or path
        What ``population.gpfa`` returned, or the output of ``acimg.decode`` with ``single_trials=True``.
    by : str or array_like, optional
        For a ``GpfaFit``, the trial column to colour by, or one label per trial. Trials without a label are
        left out. A decoding is coloured by its classes.
    component : int, optional
        The component to show against time, counted from 0. By default, the first two are shown against each
        other if there are two.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> fit = acimg.population.gpfa(acimg.load("session.acimg").responses(step=0.1), components=2)
    >>> ax = acimg.plot.single_trials(fit, "frequency_hz")
    """
    if isinstance(fit, GpfaFit):
        paths, time, explained = (
            fit.trajectories.to_numpy(),
            fit.trajectories["time"].to_numpy(),
            fit.explained,
        )
        labels = np.full(paths.shape[1], "all") if by is None else per_trial(fit.trajectories, by)
        paths, (classes, codes) = paths[:, has_label(labels)], classes_of(labels[has_label(labels)])
        named = quantity(by if isinstance(by, str) else "trials", classes)
    else:
        drawing = drawing_of(fit, Decoding, "decode")
        require(drawing.trial_paths is not None, "Run `acimg decode` again with --single-trials.")
        if by is not None:
            raise SettingsError("A decoding is coloured by its classes. Leave out by.")
        paths, time, explained = drawing.trial_paths, drawing.time, drawing.trial_explained
        classes, codes, named = drawing.classes, drawing.trial_codes, drawing.quantity
    if component is not None:
        one_of(component, range(len(paths)), "component")
    with axes(ax) as ax:
        name_lines(ax, draw_single_trials(ax, component, paths, time, explained, codes), named, classes)
    return ax


def information(rates: InformationRate | Iterable[InformationRate], *, ax: Axes | None = None) -> Axes:
    """Return axes that show the information rate against the length of the word, with and without correction.

    The grey bars reach two standard deviations of what unrelated trials give.

    Parameters
    ----------
    rates : InformationRate, or an iterable of these
        What ``population.information_rate`` returned, for one length of word or for several.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(np.tile([0.1, 0.1, 1.0], 30), (10, 90))
    >>> rates = [acimg.population.information_rate(counts, bin_s=0.1, word=word) for word in (1, 2, 3)]
    >>> ax = acimg.plot.information(rates)
    """
    listed = list(rates) if isinstance(rates, Iterable) else [rates]
    if not listed or not all(isinstance(rate, InformationRate) for rate in listed):
        raise SettingsError("This figure shows what population.information_rate returned. Pass that.")
    rows = [(r.word_s, r.bits_per_s, r.uncorrected_bits_per_s, r.chance_sd_bits_per_s) for r in listed]
    with axes(ax) as ax:
        draw_information(ax, *np.array(sorted(rows)).T)
    return ax
