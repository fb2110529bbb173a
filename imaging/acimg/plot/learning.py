"""Figures of the records of ``acimg.behaviour``: learning, the startle, and the two models."""

from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes

from acimg.base.errors import SettingsError
from acimg.behaviour import CircuitResponses, LearningCurve, SimulatedLearning, StartleThreshold
from acimg.behaviour.learning import CHANCE, LEARNT
from acimg.behaviour.startle import FOUND
from acimg.figures.style import BLUE, GREEN, GREY, INK, ORANGE
from acimg.plot.axes import axes

_T = TypeVar("_T")
_SIZE = 7.5, 4.0  # inches


def learning_curve(curve: LearningCurve, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the performance by block with its standard error, the sigmoid and its phases.

    Parameters
    ----------
    curve : LearningCurve
        What ``acimg.behaviour.learning_curve`` returned.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> go = np.tile([True, False], 400)
    >>> ax = acimg.plot.learning_curve(behaviour.learning_curve(go, go | (np.arange(800) < 300)))
    """
    blocks = _record(curve, LearningCurve, "learning_curve").blocks
    with axes(ax, _SIZE) as ax:
        ax.errorbar(
            blocks.trial, blocks.performance, blocks.performance_sem, fmt="o", color=INK, label="Performance"
        )
        ax.plot(blocks.trial, blocks.hit_rate, ".-", color=GREEN, linewidth=1, label="Hits")
        ax.plot(blocks.trial, blocks.false_alarm_rate, ".-", color=ORANGE, linewidth=1, label="False alarms")
        title = f"No phases: {curve.status}"
        if curve.status == LEARNT:
            ax.plot(curve.fitted, color=BLUE, linewidth=2, label="Sigmoid")
            title = (
                f"Delay {_with_interval(curve.delay_trials, curve.delay_interval, ',.0f')}, "
                f"learning {_with_interval(curve.learning_trials, curve.learning_interval, ',.0f')} trials"
            )
        _finish_learning(ax, curve, title)
    return ax


def simulated_learning(model: SimulatedLearning, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the performance of the learning model, and its chances of a lick, by trial.

    Parameters
    ----------
    model : SimulatedLearning
        What ``acimg.behaviour.simulate_learning`` returned.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.simulated_learning(behaviour.simulate_learning(go=0.66, no_go=1.33, trials=2000))
    """
    go, no_go = _record(model, SimulatedLearning, "simulate_learning").recruitment
    with axes(ax, _SIZE) as ax:
        ax.plot(model.performance, color=INK, linewidth=2, label="Performance")
        ax.plot(model.hit_rate, color=GREEN, linewidth=1, label="Hits")
        ax.plot(model.false_alarm_rate, color=ORANGE, linewidth=1, label="False alarms")
        ax.plot(model.common_rate, "--", color=BLUE, linewidth=1, label="Common input alone")
        length = model.learning_trials
        phase = "unfinished" if np.isnan(length) else f"learning {length:,.0f} trials"
        _finish_learning(ax, model, f"Model with go {go:.2f} and no-go {no_go:.2f}: {phase}")
    return ax


def startle(found: StartleThreshold, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the prepulse inhibition by step with its standard error, and the threshold.

    Parameters
    ----------
    found : StartleThreshold
        What ``acimg.behaviour.startle_threshold`` returned.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> step = np.tile([0, 2, 4, 8, 16, 32], 10)
    >>> ax = acimg.plot.startle(behaviour.startle_threshold(step, 1 - 0.6 * np.tanh(step / 10)))
    """
    steps = _record(found, StartleThreshold, "startle_threshold").steps
    with axes(ax, _SIZE) as ax:
        ax.axhline(0, color=GREY, linewidth=1)
        ax.errorbar(steps.step, steps.inhibition, steps.inhibition_sem, fmt="o", color=INK, label="Measured")
        title = f"No threshold: {found.status}"
        if found.status == FOUND:
            ax.plot(found.fitted.step, found.fitted.inhibition, color=BLUE, linewidth=2, label="Sigmoid")
            ax.axvline(found.threshold, color=BLUE, linestyle="--", linewidth=1, label="Threshold")
            ax.axvspan(*found.interval, color=BLUE, alpha=0.12, linewidth=0, label="95% interval")
            title = f"Threshold {_with_interval(found.threshold, found.interval, '.4g')}"
        ax.set(xlabel="Step in frequency", ylabel="Prepulse inhibition", title=title)
        _legend(ax)
    return ax


def circuit(responses: CircuitResponses, *, ax: Axes | None = None) -> Axes:
    """Return axes that show the audiovisual circuit's excitatory responses, and its inhibitory one to sound.

    Parameters
    ----------
    responses : CircuitResponses
        What ``acimg.behaviour.simulate_circuit`` returned.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = acimg.plot.circuit(behaviour.simulate_circuit(light=False))
    """
    time, rates = _record(responses, CircuitResponses, "simulate_circuit").time_s, responses.excitatory
    with axes(ax, _SIZE) as ax:
        for name, colour in {"sound": BLUE, "visual": GREEN, "both": INK}.items():
            ax.plot(time, rates[name], color=colour, label=f"Excitatory, {name}")
        ax.plot(time, rates["sound"] + rates["visual"], ":", color=INK, label="Sum of sound and visual")
        ax.plot(time, responses.inhibitory["sound"], "--", color=ORANGE, label="Inhibitory, sound")
        title = f"Model circuit in the {'light' if responses.light else 'dark'}"
        ax.set(xlabel="Time from the onset (s)", ylabel="Change of rate (arbitrary units)", title=title)
        _legend(ax)
    return ax


def _record(given: object, kind: type[_T], function: str) -> _T:
    if not isinstance(given, kind):
        raise SettingsError(
            f"This figure shows what acimg.behaviour.{function} returns, but got {type(given).__name__}."
        )
    return given


def _finish_learning(ax: Axes, phases: LearningCurve | SimulatedLearning, title: str) -> None:
    ax.axhline(CHANCE, color=GREY, linewidth=1, zorder=0)
    if np.isfinite(start := phases.delay_trials):
        stop = start + phases.learning_trials
        ax.axvspan(start, stop, color=BLUE, alpha=0.12, linewidth=0, label="Learning phase")
    ax.set(xlabel="Trial", ylabel="Share of trials", ylim=(-0.03, 1.03), title=title)
    _legend(ax)


def _legend(ax: Axes) -> None:
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _with_interval(value: float, ends: tuple[float, float], form: str) -> str:
    return f"{value:{form}} ({ends[0]:{form}} to {ends[1]:{form}})"
