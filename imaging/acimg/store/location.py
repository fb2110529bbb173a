"""Follow a result's placement to its animal and on to the common frame, and tell each ROI where it is."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from acimg.analysis.widefield.cortex import Cortex
from acimg.base.errors import AcimgError
from acimg.base.geometry import moved, similarity
from acimg.base.numerics import Array
from acimg.checks.alignment import no_common_frame, not_in_animal
from acimg.checks.finding import Finding
from acimg.stages.roi_table import Places
from acimg.store.cortex import read_cortex
from acimg.store.manifest import recording_key
from acimg.store.outputs import output_kind
from acimg.store.placement import Placement, read_placement
from acimg.store.results import Location, Plane, Stored


def located(stored: Stored) -> Stored:
    """A placement that cannot be followed costs a finding and its columns, never the result."""
    try:
        if (placement := read_placement(stored.folder)) is None:
            return stored
        if placement.key != recording_key(stored.manifest):
            raise AcimgError(f"{stored.folder} was aligned when it held another recording. Align it again.")
        cortex = target_of(stored.folder, placement)
    except AcimgError as error:
        return replace(stored, place_findings=(not_in_animal(error),))
    findings: tuple[Finding, ...] = ()
    try:
        chain, to_common = common_frame(cortex)
    except AcimgError as error:
        chain, to_common, findings = [cortex], np.eye(3), (no_common_frame(error),)
    to_animal = similarity(scale=cortex.vessel_size) @ placement.transform
    location = Location(cortex, chain[-1], to_animal, to_common @ to_animal)
    planes = [_with_places(plane, location) for plane in stored.planes]
    return replace(stored, planes=planes, location=location, place_findings=findings)


def _with_places(plane: Plane, location: Location) -> Plane:
    pixels, cortex = np.c_[plane.rois.y, plane.rois.x], location.animal
    animal, common = moved(location.to_animal, pixels), moved(location.to_common, pixels)
    values = {f"widefield_{name}": cortex.value_at(name, animal) for name in cortex.maps}
    places = Places(animal[:, 0], animal[:, 1], common[:, 0], common[:, 1], cortex.areas_at(animal), values)
    return replace(plane, rois=replace(plane.rois, places=places))


def target_of(folder: Path, placement: Placement) -> Cortex:
    """Return the cortex that ``folder`` was aligned to, or raise an error if that is gone or changed.

    A target at the same relative path is preferred, or a copied study would reach into the original.
    """
    if path := next((path for path in placement.targets(folder) if output_kind(path) == "widefield"), None):
        cortex = read_cortex(path)
        if placement.target_key in (cortex.vessel_key, cortex.map_key) and np.isclose(
            placement.target_size, cortex.vessel_size
        ):
            return cortex
        raise AcimgError(f"{path} has changed since {folder} was aligned to it. Run `acimg align` again.")
    raise AcimgError(
        f"{folder} was aligned to {placement.target}, which cannot be read. Move the two together, or run "
        "`acimg align` again."
    )


def common_frame(cortex: Cortex) -> tuple[list[Cortex], Array]:
    """The animals through which this one is aligned, and the transform from its frame to the last one's."""
    chain, matrix = [cortex], np.eye(3)
    while (placement := read_placement((own := chain[-1]).folder)) is not None:
        if placement.key != own.map_key:
            raise AcimgError(f"{own.folder} has changed since it was aligned. Run `acimg align` on it again.")
        target = target_of(own.folder, placement)
        if any(target.folder.samefile(earlier.folder) for earlier in chain):
            raise AcimgError(
                f"{target.folder} is aligned to itself by way of others. Align each to one animal."
            )
        sizes = similarity(scale=target.vessel_size), similarity(scale=1 / own.vessel_size)
        matrix = sizes[0] @ placement.transform @ sizes[1] @ matrix
        chain.append(target)
    return chain, matrix
