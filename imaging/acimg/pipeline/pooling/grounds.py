"""Gather the images and outlines that the maps of pooled cells are drawn on."""

from dataclasses import replace

import numpy as np

from acimg.analysis.ground import Ground, Grounds
from acimg.analysis.widefield.cortex import Extras
from acimg.base.geometry import corners, moved
from acimg.base.names import short_names
from acimg.base.numerics import block_mean
from acimg.pipeline.pooling.pool import Pool
from acimg.pipeline.sessions import opened

_SIDE = 256  # px that a field's image keeps at least


def grounds_of(pool: Pool) -> Grounds:
    cells, names = pool.cells, short_names(pool.folders)
    fields, frames = list[Ground](), dict[int, Ground]()
    for session in np.unique(cells.session).tolist():
        stored, own = opened(pool.sessions[session]), np.unique(cells.field[cells.session == session])
        for row in (int(np.argmax(cells.field == field)) for field in own):
            plane, frame = stored.planes[cells.plane[row]], int(cells.frame[row])
            image, loop = plane.registration.mean_image, corners(plane.shape)
            fields.append(
                Ground(
                    names[session] + f", plane {cells.plane[row]}" * (len(own) > 1),
                    (loop * stored.settings.pixel_sides)[None],
                    image=block_mean(image, max(min(image.shape) // _SIDE, 1)) if image.any() else None,
                )
            )
            if place := stored.location:
                cortex, outline = place.reference, moved(place.to_common, loop)[None]
                cortex = replace(cortex, extras=Extras(frequencies_hz=cortex.extras.frequencies_hz))
                known = frames.get(frame) or Ground(
                    f"On {cortex.folder.absolute().name}", outline[:0], cortex
                )
                frames[frame] = replace(known, outlines=np.r_[known.outlines, outline])
            elif cells.placed[row]:
                frames[frame] = fields[-1]
    return Grounds(names, [frames[number] for number in sorted(frames)], fields)
