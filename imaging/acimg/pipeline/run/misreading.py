"""A net under all readers: do the pixels bear out the planes and channels that were read?"""

from dataclasses import replace

import numpy as np

from acimg.formats.movies.recording import Facts, Movie, Recording, facts_of
from acimg.stages.registration.interleaving import FRAMES, binned, interleaving

_MOST_BYTES = 256 * 2**20
_MOST_CHANNELS = 4


def checked_facts(recording: Recording, movie: Movie) -> Facts:
    """The file's facts, with a warning if the frames of its first plane's ``movie`` alternate."""
    facts = facts_of(recording)
    length = min(len(movie), FRAMES, max(_MOST_BYTES // movie.frame_bytes, 32))
    middle = movie[(first := (len(movie) - length) // 2) : first + length]
    if (period := interleaving(np.concatenate([binned(frames) for _, frames, _ in middle.batches()]))) == 1:
        return facts
    planes, channels = period * recording.planes, period * recording.channels
    options = [f"--planes {planes}"]
    if recording.planes == 1 and channels <= _MOST_CHANNELS:
        options.append(f"--channels {channels}")
    if recording.channels == 1 and planes % 2 == 0 and planes > 2:
        options.append(f"--planes {planes // 2} --channels 2")
    warning = (
        f"Consecutive frames alternate between {period} unlike images, which this result mixes. If they are "
        f"planes or channels, run again with {', or with '.join(options)}."
    )
    return replace(facts, warnings=(warning, *facts.warnings))
