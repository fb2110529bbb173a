"""Two-photon calcium imaging: from a raw movie to cells, traces and a report.

The names listed in ``__all__`` are the public interface, and keep working in later releases.
Everything else, all subpackages but ``plot`` and ``population`` included, is internal.
"""

import lazy_loader

__version__ = "0.5.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
