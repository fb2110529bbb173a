"""Packages that only some features need."""

import importlib.util
import sys

from acimg.base.errors import AcimgError
from acimg.base.text import typed

# The modules that show whether an extra is there, and its requirements in pyproject.toml.
EXTRAS = {
    "distributed": (
        "distributed dask_jobqueue cryptography",
        "cryptography>=42 dask-jobqueue>=0.9 distributed>=2025.1",
    ),
    "napari": (
        "napari pyqtgraph qtpy",
        "napari>=0.9 pyqtgraph>=0.13.7 PySide6>=6.8.3,!=6.11.0,!=6.11.1 qtpy>=2.4",
    ),
    "nd2": ("nd2", "nd2>=0.10"),
    "nwb": ("pynwb", "pynwb>=3.1.3"),
    "video": ("av", "av>=14.2"),
}


def require(extra: str, purpose: str, *only: str) -> None:
    """Raise an error with the command that installs an extra, if its packages are missing.

    The command names the packages themselves, so it works wherever acimg came from.
    """
    modules, requirements = EXTRAS[extra]
    if missing := [name for name in only or modules.split() if not importlib.util.find_spec(name)]:
        quoted = " ".join(f'"{requirement}"' for requirement in requirements.split())
        raise AcimgError(
            f"{purpose} needs acimg's {extra} extra, and {missing[0]} is not installed. Run: "
            f"{typed(sys.executable)} -m pip install {quoted}"
        )
