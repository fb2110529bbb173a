"""A small circuit in which a sound lowers the activity of visual cortex in the dark, and raises it in light.

The published account gives the form of the model and none of its numbers. All numbers here are our own.
"""

from dataclasses import dataclass

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.given_arrays import as_numbers
from acimg.base.numerics import Array

_TIME_S = np.arange(-200, 1001) / 1000
_SOUND_DECAY, _VISUAL_RISE = 0.3, 0.1  # time constants in s
_THRESHOLD, _SHALLOW = 4.0, 0.1  # of the input; the slope below it, where that above it is 1
_REST_E, _REST_I_DARK, _REST_I_LIGHT = 3.15, _THRESHOLD, 1.0  # inputs without a stimulus
_SOUND_TO_E = 0.5  # the weights of the sound on I, and of the visual stimulus on E, are 1


@dataclass(frozen=True)
class CircuitResponses:
    """The responses of the audiovisual circuit, as ``simulate_circuit`` gives them.

    Attributes
    ----------
    time_s : numpy.ndarray
        The time from the onset of the stimuli, in steps of 1 ms.
    excitatory, inhibitory : dict of numpy.ndarray
        Each population's change of rate from rest at those times, in arbitrary units. The keys are "sound",
        "visual" and "both".
    excess : float
        The excitatory population's mean response to both stimuli, less the sum of its mean responses to
        each. It is 0 if they simply add up.
    light : bool
        Whether the circuit was in the light.
    """

    time_s: Array
    excitatory: dict[str, Array]
    inhibitory: dict[str, Array]
    excess: float
    light: bool


def simulate_circuit(
    *, light: bool = True, sound: float = 1.0, visual: float = 1.0, inhibition: float = 1.5
) -> CircuitResponses:
    """Return the responses of a model of visual cortex to a sound, a visual stimulus, and both together.

    The sound excites an excitatory and an inhibitory population, and light turns the inhibitory one down.
    Every number in the model is our own choice, and none was published or fitted to data. So the model
    illustrates a mechanism, and predicts no size of a response. docs/learning.md lists the numbers.

    Parameters
    ----------
    light : bool
        Whether the animal is in the light or in the dark.
    sound : float
        The strength of the sound's input at its onset, from where it decays.
    visual : float
        The level to which the visual input rises. In the light, 1 brings the excitatory population just to
        its threshold.
    inhibition : float
        The weight of the inhibitory population on the excitatory one. With 0, it is silenced.

    Returns
    -------
    CircuitResponses
        The time courses of both populations, and by how much the response to both stimuli exceeds the sum.

    Examples
    --------
    >>> dark, light = behaviour.simulate_circuit(light=False), behaviour.simulate_circuit(light=True)
    >>> [bool(circuit.excitatory["sound"].mean() > 0) for circuit in (dark, light)]
    [False, True]
    """
    if not isinstance(light, bool | np.bool_):
        raise SettingsError(f"light cannot be {light!r}: it should be True, or False for the dark.")
    for name, given in {"sound": sound, "visual": visual, "inhibition": inhibition}.items():
        if (value := as_numbers(name, given)).ndim or not 0 <= value < np.inf:
            raise SettingsError(f"{name} cannot be {given!r}: it should be one number, 0 or above.")
    during, since = _TIME_S >= 0, np.maximum(_TIME_S, 0)
    heard, seen = sound * during * np.exp(-since / _SOUND_DECAY), visual * -np.expm1(-since / _VISUAL_RISE)
    stimuli = {"sound": (heard, 0 * seen), "visual": (0 * heard, seen), "both": (heard, seen)}
    excitatory, inhibitory = {}, {}
    for name, (a, v) in stimuli.items():
        rate_i = _rate((_REST_I_LIGHT if light else _REST_I_DARK) + a)
        rate_e = _rate(_REST_E + _SOUND_TO_E * a + v - inhibition * np.r_[rate_i[0], rate_i[:-1]])
        excitatory[name], inhibitory[name] = rate_e - rate_e[0], rate_i - rate_i[0]
    excess = (excitatory["both"] - excitatory["sound"] - excitatory["visual"])[during].mean()
    return CircuitResponses(_TIME_S.copy(), excitatory, inhibitory, float(excess), bool(light))


def _rate(drive: Array) -> Array:
    return np.asarray(_SHALLOW * drive + (1 - _SHALLOW) * np.maximum(drive - _THRESHOLD, 0))
