"""Maps and decoding on scene `tones`, simulated bars, and patches of a real vessel image."""

import json
import sys
from pathlib import Path

import harness
import numpy as np
import tifffile
from responses import tone_sessions
from scipy import ndimage

import acimg
from acimg.analysis.maps.gradients import gradient_p
from acimg.analysis.maps.scales import Scale
from acimg.base.geometry import centre_of, moved
from acimg.simulation import window as windows

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import vessels

PATCHES = 30


def tones(suite: harness.Suite, scratch: Path) -> None:
    harness.print_row(
        "seed", "tuned", "untuned", "offset", "octaves", "degrees", "shuffled p ≤ 0.05", "decoded", "seconds"
    )
    for seed, _, folder, truth in tone_sessions(suite, scratch):
        found, random = acimg.map_cells(folder, scratch / "m", by="frequency_hz"), np.random.default_rng(seed)
        cells = found.cells.join(truth)
        tuned = cells[cells.tuned]
        places, axis = tuned[["y_um", "x_um"]].to_numpy(), np.log2(tuned.preferred.to_numpy())
        null = [
            gradient_p(random.permutation(places), axis, 0 * axis, Scale("", "log", ""), 199, n)
            for n in range(400)
        ]
        run = harness.acimg("decode", folder, "--by", "frequency_hz", "--out", scratch / "d")
        harness.print_row(
            seed,
            cells.tuned[cells.kind >= 0].mean(),
            cells.tuned[cells.kind == -1].mean(),
            (tuned.window[tuned.kind == 1] == "offset").mean(),
            np.log2(tuned.preferred / tuned.best)[tuned.kind >= 0].abs().median(),
            abs(found.gradients.direction_deg[0]),
            np.mean(np.array(null) <= 0.05),
            json.loads((scratch / "d/summary.json").read_text())["accuracy"],
            run.seconds,
        )


def bars(_: harness.Suite, scratch: Path) -> None:
    harness.print_row("seed", "median error, degrees", "95th percentile", "largest")
    for seed in range(3):
        window = windows.grow_window(random := np.random.default_rng(seed))
        azimuth, _elevation, strength = windows.retinotopy(window.places(windows.MOVIE_SIZE))
        movies = [windows.bar_movie(window, share, random) for share in (azimuth / 120, 1 - azimuth / 120)]
        stated = {
            "azimuth_range": windows.AZIMUTH_RANGE,
            "period": 10,
            "fs": 2,
            "pixel_size": windows.MOVIE_SIZE,
        }
        found = acimg.widefield_bars(scratch, azimuth=movies, **stated).maps.azimuth_deg.to_numpy()
        harness.print_row(seed, *np.percentile(np.abs(found - azimuth)[strength > 0.5], [50, 95, 100]))


def patches(suite: harness.Suite, scratch: Path) -> None:
    """Print how well patches of a real vessel image are placed in it.

    A foreign patch is one whose true place has been blurred out of the image.
    """
    if not (folder := suite.recordings("retinotopy")):
        return
    image = tifffile.imread(folder / "example_vasculature_map.tif")
    harness.print_row(
        "noise", "blur", "foreign", "within 2 px", "refused", "misplaced", "median error at the worst corner"
    )
    for noise, blur, foreign in ((0.1, 1, False), (0.3, 2, False), (0.1, 1, True)):
        random, errors = np.random.default_rng(100), []
        for number in range(PATCHES):
            seen, matrix = vessels.patch(image, random, noise=noise, blur=blur)
            if foreign or not number:
                away = np.linalg.norm(
                    np.moveaxis(np.indices(image.shape), 0, -1) - moved(matrix, centre_of(seen.shape)),
                    axis=-1,
                )
                hidden = np.clip((140 - away) / 25, 0, 1) * foreign
                np.save(scratch / "v.npy", image + hidden * (ndimage.gaussian_filter(image, 25) - image))
                acimg.widefield_import(scratch / "animal", vessels=scratch / "v.npy", pixel_size=6)
            np.save(scratch / "p.npy", seen)
            (found,) = acimg.align(
                scratch / "p.npy", scratch / "a", to=scratch / "animal", pixel_size=6
            ).transforms
            errors.append(np.nan if found is None else vessels.error(found, matrix, seen.shape))
        placed = np.array(errors)[np.isfinite(errors)]
        counts = (placed <= 2).sum(), PATCHES - len(placed), (placed > 2).sum()
        harness.print_row(noise, blur, foreign, *counts, np.median(placed) if len(placed) else "")


if __name__ == "__main__":
    harness.run_parts(__doc__, tones, bars, patches)
