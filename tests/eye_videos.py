"""Videos of an eye with known truth. They share no code with the pictures that the network was fitted on."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import ndimage


@dataclass(frozen=True)
class Look:
    """What an eye looks like. Lengths without a unit are shares of half the eye's width."""

    shape: tuple[int, int] = (110, 150)  # px
    centre: tuple[float, float] = (75, 55)  # (x, y) in px
    half_width: float = 60  # px
    height: float = 0.6  # from the middle to each lid
    tilt: float = 0.1  # radians
    radius: float = 0.28  # the pupil's mean
    roundness: float = 0.9  # its short axis over its long one
    levels: tuple[float, float, float] = (25, 90, 160)  # of the pupil, the iris and the fur
    glints: tuple[tuple[float, float], ...] = ((0.2, 0.12),)
    whiskers: int = 0
    lid: float = 0  # the share of the pupil's height that the upper lid hides
    blur: float = 0.8  # px
    noise: float = 3
    fur: float = 0.12  # the contrast of its texture


def varied_look(random):
    """Return a close-up or a face, with a dark or a bright pupil and any of the nuisances."""
    half_width, is_face = random.uniform(40, 110), random.random() < 0.25
    height, width = (
        half_width * random.uniform(*((4, 6) if is_face else span)) for span in ((1.6, 2.4), (2.2, 3))
    )
    iris, play = random.uniform(50, 120), 0.2 if is_face else 0.04
    pupil = iris * (random.uniform(1.5, 2) if random.random() < 0.35 else random.uniform(0.1, 0.7))
    return Look(
        shape=(2 * round(height / 2), 2 * round(width / 2)),
        centre=tuple(np.array([width, height]) * random.uniform(0.5 - play, 0.5 + play, 2)),
        half_width=half_width,
        height=random.uniform(0.55, 0.75),
        tilt=random.uniform(-0.4, 0.4),
        radius=random.uniform(0.15, 0.4),
        roundness=random.uniform(0.8, 1),
        levels=(pupil, iris, random.uniform(110, 200)),
        glints=tuple(map(tuple, random.uniform(-0.35, 0.35, (random.integers(4), 2)))),
        whiskers=random.choice([0, 1, 3]),
        lid=random.choice([0, 0, 0.15, 0.3]),
        blur=random.uniform(0.5, 2),
        noise=random.uniform(1, 8),
        fur=random.choice([0, 0.08, 0.2]),
    )


def eye_video(look, frames, *, shut=(), gaze=None, seed=0):
    """Return 8-bit frames, and a table of the true x, y and diameter, which are NaN in the frames ``shut``.

    ``gaze`` is the pupil's (x, y) in each frame, in pixels from the eye's centre. By default it wanders.
    """
    random, time, unit = np.random.default_rng(seed), np.arange(frames), look.half_width
    y, x = np.indices(look.shape, np.float32) - np.float32(look.centre[::-1])[:, None, None]
    along, across = (
        x * np.cos(look.tilt) + y * np.sin(look.tilt),
        y * np.cos(look.tilt) - x * np.sin(look.tilt),
    )
    arch = look.height * unit * (1 - (along / unit) ** 2)
    hairs = ndimage.gaussian_filter(random.normal(size=look.shape), (0.8, 4))
    fur = look.levels[2] * (1 + look.fur * hairs / hairs.std()) * (1 + 0.15 * x / look.shape[1])
    radii = unit * look.radius * (1 + 0.25 * np.sin(time / 6))
    gaze = unit * np.c_[0.15 * np.sin(time / 4), 0.06 * np.cos(time / 5)] if gaze is None else gaze
    whiskers, video = random.uniform(-1, 1, (look.whiskers, 2)), np.empty((frames, *look.shape), np.uint8)

    def painted(image, level, inside):
        return image + (level - image) * np.clip(inside + 0.5, 0, 1)

    for frame, (radius, (right, down)) in enumerate(zip(radii, gaze, strict=True)):
        image = painted(
            look.levels[1], look.levels[0], radius - np.hypot(x - right, (y - down) / look.roundness)
        )
        for glint_x, glint_y in unit * np.reshape(look.glints, (-1, 2)):
            image = painted(image, 255, 0.05 * unit - np.hypot(x - glint_x, y - glint_y))
        inside = arch - np.abs(across)
        if look.lid:
            inside = np.minimum(inside, y - down + radius * look.roundness * (1 - 2 * look.lid))
        image = painted(fur, image, np.minimum(inside, 1 - np.abs(across)) if frame in shut else inside)
        for place, slope in whiskers:
            image = painted(
                image, 210, 0.7 - np.abs(x - unit * (place / 2 + 0.1 * np.sin(frame)) - slope * y)
            )
        image = ndimage.gaussian_filter(image, look.blur) + random.normal(0, look.noise, look.shape)
        video[frame] = np.clip(np.rint(image), 0, 255)
    truth = pd.DataFrame(np.c_[gaze + look.centre, 2 * radii], columns=["x", "y", "diameter"])
    truth.loc[list(shut)] = np.nan
    return video, truth


def write_video(path, frames, *, fs=25, numbers=None, codec="libx264", pixels="yuv420p", pixel=None):
    """Write a video file. ``numbers`` gives each frame's place in time, so that some can be left out.

    ``pixel`` is the width of a pixel over its height, for the file to state.
    """
    import av

    with av.open(str(path), "w") as container:
        options = {"crf": "12", "preset": "veryfast", "g": "10"} if codec == "libx264" else {}
        stream = container.add_stream(codec, rate=fs, options=options, bit_rate=10**7)
        (stream.height, stream.width), stream.pix_fmt = frames[0].shape, pixels
        if pixel:
            stream.codec_context.sample_aspect_ratio = pixel
        for number, image in zip(range(len(frames)) if numbers is None else numbers, frames, strict=True):
            frame = av.VideoFrame.from_ndarray(image, "gray" if image.dtype == np.uint8 else "gray16le")
            frame.pts, frame.time_base = int(number), Fraction(1, fs)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path
