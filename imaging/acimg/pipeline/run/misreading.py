"""A net under all readers: do the pixels bear out the planes and channels that were read?"""

from dataclasses import replace

import numpy as np

from acimg.checks.files import alternating_frames
from acimg.formats.movies.recording import Facts, Movie, Recording, facts_of
from acimg.stages.registration.interleaving import FRAMES, binned, interleaving

_MOST_BYTES = 256 * 2**20


def checked_facts(recording: Recording, movie: Movie) -> Facts:
    """The file's facts, with a finding if the frames of its first plane's ``movie`` alternate."""
    facts = facts_of(recording)
    length = min(len(movie), FRAMES, max(_MOST_BYTES // movie.frame_bytes, 32))
    middle = movie[(first := (len(movie) - length) // 2) : first + length]
    period = interleaving(np.concatenate([binned(frames) for _, frames, _ in middle.batches()]))
    mixed = alternating_frames(period, recording.planes, recording.channels)
    return replace(facts, findings=(*mixed, *facts.findings))
