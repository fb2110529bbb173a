"""``info``: what acimg understands of a recording."""

from typing import Any

from acimg.formats.movies.recording import block_starts, facts_of
from acimg.formats.movies.sources import MovieLike, open_recording


def info(path: MovieLike, **hints: Any) -> dict[str, Any]:
    """What acimg understands of a recording, and from where. None is for what the file does not state.

    It takes the arguments of ``open_recording``.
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
        "warnings": list(recording.warnings),
    }
