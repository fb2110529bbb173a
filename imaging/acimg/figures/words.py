"""How columns and quantities are called in figures, on pages and in the viewer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acimg.pipeline.planes.spikes import SPIKES_UNIT
from acimg.stages.traces.deconvolution import METHODS

SIGNALS = {
    "f": "F",
    "f_neuropil": "Neuropil",
    "dff": "ΔF/F",
    "rate": "Deconvolved",
    "spikes": "Inferred firing",
}
UNITS = {"rate": "ΔF/F per s", "spikes": SPIKES_UNIT}  # a bare "1/s" would be read as Hz
RATE = f"{SIGNALS['rate']} ({UNITS['rate']})"  # of responses, which use the linear method
_UNITS = {"hz": "Hz", "khz": "kHz", "db": "dB", "s": "s", "ms": "ms", "um": "µm", "mm": "mm", "rad": "rad"}
_UNITS |= {"deg": "°", "degrees": "°", "cpd": "cycles/°", "pct": "%", "percent": "%"}
_SHORT = {"freq": "frequency", "ori": "orientation", "dir": "direction"}
_SHORT |= {"sf": "spatial frequency", "tf": "temporal frequency"}


def signal_label(signal: str, rate_unit: str = METHODS["linear"].unit) -> str:
    """Return the axis label of one of a result's ``SIGNALS``."""
    unit = rate_unit if signal == "rate" and rate_unit != METHODS["linear"].unit else UNITS.get(signal)
    return f"{SIGNALS[signal]} ({unit})" if unit else SIGNALS[signal]


def response_label(signal: str) -> str:
    """Return the axis label of mean responses, which lie above a baseline and so can be negative."""
    return f"Change in firing ({SPIKES_UNIT})" if signal == "spikes" else RATE


@dataclass(frozen=True)
class Quantity:
    name: str
    unit: str = ""
    factor: float = 1.0  # from the column's values to those shown

    @property
    def label(self) -> str:
        return self.name[:1].upper() + self.name[1:] + f" ({self.unit})" * bool(self.unit)

    @property
    def preferred(self) -> str:
        sound = self.name == "frequency" and self.unit in ("Hz", "kHz")
        return Quantity(f"{'best' if sound else 'preferred'} {self.name}", self.unit).label

    def number(self, value: Any) -> str:
        """Return a value as text in the unit that is shown. A value that is no number stays as it is."""
        try:
            return f"{float(value) * self.factor:.4g}".replace("-", "−") if self.unit else _plain(value)
        except ValueError:
            return str(value)

    def with_unit(self, value: Any) -> str:
        return f"{self.number(value)}{' ' * (self.unit not in '°%')}{self.unit}"


def quantity(column: str, values: Any = ()) -> Quantity:
    """Return the name and unit under which a column is shown.

    For instance, frequency_hz gives "Frequency (kHz)" if its values reach 2000.
    """
    *words, last = column.split("_")
    unit = _UNITS.get(last, "") if words else ""
    name = " ".join(_SHORT.get(word, word) for word in (words if unit else [*words, last]))
    try:
        high = unit == "Hz" and np.nanmax(np.asarray(values, float), initial=0) >= 2000
    except ValueError:
        high = False
    return Quantity(name, "kHz", 1e-3) if high else Quantity(name, unit)


def _plain(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.5g}"
