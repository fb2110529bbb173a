"""``info``: what acimg understands of a recording."""

from typing import Any

from acimg.checks.stored import as_json
from acimg.formats.movies.recording import block_starts, facts_of
from acimg.formats.movies.sources import MovieLike, open_recording


def info(path: MovieLike, **hints: Any) -> dict[str, Any]:
    """Return the size and metadata that acimg reads from a recording, and where it found them.

    Parameters
    ----------
    path : path, sequence of paths, or array
        A file, a folder, a list of files, or a NumPy, Dask or xarray array. Files are joined in numeric
        order, so that 2.tif comes before 10.tif. docs/formats.md lists the formats.
    **hints
        The ``planes``, ``channels``, ``axes`` and ``dataset`` of ``open_recording``.

    Returns
    -------
    dict
        The attributes of ``Recording``, and also ``depths_um``, ``channel_names``, the number of ``blocks``
        of frames between gaps, and the ``sources`` of these facts. What the file does not state is None.

    Examples
    --------
    >>> found = acimg.info("session.tif")
    >>> found["frames"], found["fs"], found["depths_um"]
    (640, 8.0, None)
    """
    recording = open_recording(path, **hints)
    facts = facts_of(recording)
    names = "format", "frames", "planes", "channels", "height", "width", "fs", "pixel_size_um", "pixel_aspect"
    return {name: getattr(recording, name) for name in names} | {
        "depths_um": facts.depths_um and list(facts.depths_um),
        "channel_names": facts.channel_names and list(facts.channel_names),
        "blocks": None if facts.times is None else len(block_starts(facts.times[:, 0])),
        "files": [str(file) for file in recording.files],
        "sources": {name: text for name, text in facts.sources.items() if getattr(facts, name) is not None},
        **as_json(facts.findings),
    }
