"""How much of a soma's shape the pixels still show."""

import numpy as np

_FINE, _COARSE = 5.5, 4.0  # px across a soma
UNMEASURABLE = 1.7  # px; all smaller somata look about this wide


def coarseness(diameter: float) -> float:
    """Return 0 if a soma of this many pixels shows its nucleus and outline, rising to 1 for a mere spot."""
    return float(np.clip((_FINE - diameter) / (_FINE - _COARSE), 0, 1))
