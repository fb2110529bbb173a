"""Two-photon calcium imaging: from a raw movie to cells, traces and a report.

The names listed in ``__all__`` are the public interface, and keep working in later releases. Everything else
is internal, including all subpackages but ``plot``, ``population`` and ``behaviour``.

The examples in the docstrings run in a folder of simulated data, which docs/api.md describes.
"""

import lazy_loader

__version__ = "0.6.1"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
