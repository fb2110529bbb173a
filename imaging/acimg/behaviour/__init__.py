"""Measures of what an animal does, from plain arrays.

To find the pupil in a video, use ``acimg.pupil``. docs/pupil.md describes the methods.

The examples assume ``import numpy as np`` and ``from acimg import behaviour``.
"""

from acimg.behaviour.gaze import EyeMovement, eye_movement

__all__ = ["EyeMovement", "eye_movement"]
