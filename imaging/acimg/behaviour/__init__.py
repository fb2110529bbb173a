"""Measures of what an animal does, from plain arrays, and two small models.

docs/learning.md describes learning curves, the startle and the models. To find the pupil in a video, use
``acimg.pupil``, which docs/pupil.md describes.

The examples assume ``import numpy as np`` and ``from acimg import behaviour``.
"""

from acimg.behaviour.circuit import CircuitResponses, simulate_circuit
from acimg.behaviour.gaze import EyeMovement, eye_movement
from acimg.behaviour.learning import LearningCurve, learning_curve
from acimg.behaviour.reinforcement import SimulatedLearning, simulate_learning
from acimg.behaviour.startle import StartleThreshold, startle_threshold

__all__ = [
    "CircuitResponses",
    "EyeMovement",
    "LearningCurve",
    "SimulatedLearning",
    "StartleThreshold",
    "eye_movement",
    "learning_curve",
    "simulate_circuit",
    "simulate_learning",
    "startle_threshold",
]
