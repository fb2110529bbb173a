"""Compare results with a simulation's truth, and with each other."""

import numpy as np
import tifffile
from scipy import ndimage, optimize, spatial

import acimg
from acimg.simulation.scene import Scene

SCENE = Scene(height=80, width=96, frames=600, fs=10, pixel_size=1.3, cells=16, gain=20, dark_level=100)
FACTS = """
[nwb]
session_description = "Tones"
session_start_time = 2025-03-14T09:30:00+01:00
subject_id = 417
species = "Mus musculus"
sex = "female"
age = "P90D"
location = "AUDp"
indicator = "GCaMP6s"
device = "Rig 2"
excitation_wavelength = 920
emission_wavelength = 520
"""


def run(movie, folder, scene=SCENE, **settings):
    """Process an array through a plain TIFF file."""
    tifffile.imwrite(folder / "movie.tif", movie, photometric="minisblack")
    return acimg.process(folder / "movie.tif", **{"fs": scene.fs, "pixel_size": scene.pixel_size} | settings)


def cells(result):
    return result.rois[result.rois.accepted]


def match(simulation, result, plane=0):
    """The true cells that were found, and the ids of the accepted ROIs that found them."""
    found = cells(result).query(f"plane == {plane}")
    origin = np.median(result.shifts[plane].values - simulation.shifts, axis=0)
    distance = spatial.distance.cdist(simulation.centres, found[["y", "x"]] + origin)
    true, rows = optimize.linear_sum_assignment(np.minimum(distance, 10))
    near = distance[true, rows] < 4 / simulation.scene.pixel_size
    return true[near], found.index[rows[near]].to_numpy()


def f1(simulation, result, plane=0):
    hits = len(match(simulation, result, plane)[0])
    return 2 * hits / (len(simulation.centres) + (cells(result).plane == plane).sum())


def correlations(a, b, sigma=1.0):
    a, b = (ndimage.gaussian_filter1d(np.asarray(m, float), sigma, axis=1) for m in (a, b))
    return np.array([np.corrcoef(p, q)[0, 1] for p, q in zip(a, b, strict=True)])


def active_traces(simulation, result):
    """True and measured dF/F of the active cells that were found."""
    true, rois = match(simulation, result)
    active = simulation.spikes[true].any(axis=1)
    return simulation.dff[true[active]], result.dff.sel(roi=rois[active]).values


def shift_error(simulation, shifts):
    error = np.asarray(shifts) - simulation.shifts
    return np.sqrt(np.square(error - np.median(error, axis=0)).sum(axis=1).mean())


def assert_same_cells(result, clean, atol=0.02):
    ours, theirs = (cells(r).sort_values(["y", "x"]) for r in (result, clean))
    assert len(ours) == len(theirs) > 0
    np.testing.assert_allclose(ours[["y", "x"]], theirs[["y", "x"]], atol=0.3)
    np.testing.assert_allclose(result.dff.sel(roi=ours.index), clean.dff.sel(roi=theirs.index), atol=atol)


def circle(y, x, radius):
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    return np.c_[y + radius * np.sin(angles), x + radius * np.cos(angles)]


def free_spot(result, plane=0):
    """The point that is furthest from all ROIs and from the edges."""
    free = np.pad(np.ones(np.array(result.mean_image.shape[1:]) - 2), 1)
    pixels = result.footprints[result.footprints.roi.isin(result.rois.index[result.rois.plane == plane])]
    free[pixels.y, pixels.x] = 0
    return np.unravel_index(ndimage.distance_transform_edt(free).argmax(), free.shape)


def warned(result, text):
    """Apart from the list of settings that a rerun changed."""
    return any(text in warning for warning in result.warnings if not warning.startswith("Settings differ"))


def centroid(corners):
    """Of a polygon's area."""
    following = np.roll(corners, -1, axis=0)
    cross = corners[:, 0] * following[:, 1] - corners[:, 1] * following[:, 0]
    return cross @ (corners + following) / (3 * cross.sum())
