"""Whatever the pixels hold, ``process`` ends with finite traces or with a sentence."""

import numpy as np
import pytest

import acimg

TYPES = "u1", "u2", "i2", "i4", "f4", "f8"


def _edits(random, movie):
    frames, height, width = movie.shape
    t, y, x = np.ogrid[:frames, :height, :width]
    spot = np.hypot(y - random.uniform(0, height), x - random.uniform(0, width)) < random.uniform(1, 9)
    return {
        "constant": lambda: np.full_like(movie, random.choice([0, 7, -300])),
        "frozen": lambda: np.broadcast_to(movie[0], movie.shape),
        "negative": lambda: -movie,
        "offset": lambda: movie + random.choice([-1e3, 3e4, 1e9]),
        "scaled": lambda: movie * 10.0 ** random.choice([-30, -12, -3, 6, 15, 30]),
        "binary": lambda: 1.0 * (movie > np.median(movie)),
        "sparse": lambda: movie * (random.random(movie.shape) < 0.002),
        "one spot": lambda: movie * spot,
        "hot spot": lambda: np.where(spot, 6e4, movie),
        "flicker": lambda: movie * (t % 2),
        "goes dark": lambda: movie * (t < random.integers(frames)),
        "half dark": lambda: movie * (x < width // 2),
        "comb": lambda: movie * (y % 2),
        "chequers": lambda: movie + 500 * ((x + y + t) % 2),
        "ripple": lambda: movie + 80 * np.sin(x + 0.4 * y + 2 * t),
        "ramp": lambda: movie + 50 * t,
        "clipped": lambda: np.minimum(movie, np.percentile(movie, 20)),
        "holes": lambda: np.where(
            spot | (random.random(movie.shape) < 0.01), random.choice([np.nan, np.inf, -np.inf]), movie
        ),
    }


def strange_movie(seed):
    random = np.random.default_rng(seed)
    frames, height, width = random.choice([3, 5, 24, 90]), *random.integers(16, 56, 2)
    y, x = np.ogrid[:height, :width]
    light = np.full((frames, height, width), 20.0)
    for cy, cx in random.uniform(0, (height, width), (4, 2)):
        light += 40 * (np.hypot(y - cy, x - cx) < 5) * (1 + 2 * (random.random((frames, 1, 1)) < 0.1))
    movie = 10.0 * random.poisson(light)
    with np.errstate(all="ignore"):
        for _ in range(random.integers(1, 4)):
            edits = _edits(random, movie)
            movie = edits[random.choice(list(edits))]()
        settings = {
            "axes": "TYX",
            "pixel_size": random.choice([None, 1.2]),
            "nonrigid": random.random() < 0.2,
        }
        return movie.astype(random.choice(TYPES)), settings


@pytest.mark.parametrize("seed", range(40))
def test_odd_pixel_values_never_end_in_a_traceback(tmp_path, seed):
    movie, settings = strange_movie(seed)
    try:
        result = acimg.process(movie, tmp_path, fs=5, **settings)
    except acimg.AcimgError as error:
        refusal = str(error)
    else:
        refusal = ""
        assert np.isfinite([result.dff, result.rate]).all()
        assert result.report.exists()
    assert "--pixel-size" not in refusal


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_values_too_far_from_one_are_refused(simulation, tmp_path, scale):
    with pytest.raises(acimg.AcimgError, match="scale it to values near 1"):
        acimg.process(simulation.movie[:30] * np.float32(scale), tmp_path)
