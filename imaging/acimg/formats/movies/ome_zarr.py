"""What OME-Zarr's metadata says about an array: its axes, its frame rate and its scale."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from acimg.formats.movies import units
from acimg.formats.movies.arrays import axes_from
from acimg.formats.movies.headers import read_xml, whole
from acimg.formats.movies.layout import Layout
from acimg.formats.movies.ome import image_values, ome_facts
from acimg.formats.movies.recording import Facts

_AXIS_OF_TYPE = {"time": "T", "channel": "C"}
_STATED = "fs", "pixel_size_um", "depths_um"


@dataclass(frozen=True)
class Level:
    """One resolution of an image. Level 0 is the full one."""

    group: str  # the image's path within the store
    pyramid: Any  # its entry in ``multiscales``
    number: int

    @property
    def _axes(self) -> list[dict[str, str]]:
        axes = self.pyramid.get("axes", "tczyx")
        return [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]

    @property
    def axes(self) -> str:
        """The axes as letters such as "TCZYX", or "" unless all are understood.

        An axis is known by its type, or else its name. Space axes with other names are taken as z, y, x.
        """
        letters = [
            _AXIS_OF_TYPE.get(axis.get("type", "")) or axes_from([axis["name"]]) for axis in self._axes
        ]
        space = [n for n, axis in enumerate(self._axes) if axis.get("type") == "space"]
        if not all(letters[n] for n in space):
            for n, letter in zip(reversed(space), "XYZ", strict=False):
                letters[n] = letter
        return axes_from(letters)

    def facts(self, folder: Path, sizes: dict[str, int], from_attributes: Facts) -> Facts:
        """Return the facts of this level's array, which is in ``folder`` and has these ``sizes`` by axis.

        What the scale leaves open is taken from bioformats2raw's XML, and then from plain attributes.
        """
        scales, full = (dict(zip(sizes, self._scale(n), strict=False)) for n in (self.number, 0))
        unit = {letter: axis.get("unit") or "" for letter, axis in zip(sizes, self._axes, strict=False)}

        def step(letter: str, together: str) -> float | None:
            # Writers put a scale of exactly 1 where they know none, and name a unit all the same.
            if letter not in scales or all(full.get(other, 1) == 1 for other in together):
                return None
            return (units.seconds if letter == "T" else units.microns)(scales[letter], unit[letter])

        size, aspect = units.pixel_size(step("Y", "YX"), step("X", "YX"))
        facts = Facts(
            units.rate(step("T", "T")),
            size,
            depths_um=units.depths(step("Z", "Z"), sizes.get("Z", 1)),
            sources=dict.fromkeys(_STATED, "OME-Zarr scale"),
            pixel_aspect=aspect,
        )
        return _completed(_completed(facts, _xml_facts(folder, sizes)), from_attributes)

    def _scale(self, number: int) -> list[float]:
        scales = [
            transform["scale"]
            for holder in (self.pyramid["datasets"][number], self.pyramid)
            for transform in holder.get("coordinateTransformations") or []
            if "scale" in transform
        ]
        return [math.prod(float(scale[n]) for scale in scales) for n in range(len(self._axes))]


def pyramid_levels(groups: dict[str, Any]) -> dict[str, Level]:
    """Return the levels of the images among these Zarr groups, each by its array's path in the store."""
    return {
        f"{name}/{dataset['path']}".strip("/"): Level(name, pyramid, number)
        for name, group in groups.items()
        for pyramid in (group.attrs.get("ome", group.attrs).get("multiscales") or [])[:1]
        for number, dataset in enumerate(pyramid["datasets"])
    }


def _xml_facts(folder: Path, sizes: dict[str, int]) -> Facts:
    """Return the facts in bioformats2raw's XML. That program stores image n in the group named n."""
    image = folder.absolute().parent
    if not image.name.isdecimal() or not (path := image.parent / "OME/METADATA.ome.xml").is_file():
        return Facts()
    for pixels in read_xml(path).findall("{*}Image/{*}Pixels")[int(image.name) :][:1]:
        if all(whole(pixels.get(f"Size{axis}")) == sizes.get(axis, 1) for axis in "TZCYX"):
            frames, planes, channels = (sizes.get(axis, 1) for axis in "TZC")
            times = image_values(pixels, Layout("TZC", planes, channels), frames, "DeltaT")
            first_channel = None if times is None else times.reshape(frames, planes, channels)[..., 0]
            return replace(ome_facts(pixels), times=first_channel)
    return Facts()


def _completed(facts: Facts, other: Facts) -> Facts:
    """Return the ``facts``, with those of ``other`` wherever they state nothing."""
    taken = {name: getattr(other, name) for name in (*_STATED, "times") if getattr(facts, name) is None}
    sources = facts.sources | {name: other.sources[name] for name in taken if name in other.sources}
    aspect = other.pixel_aspect if "pixel_size_um" in taken else facts.pixel_aspect
    return replace(facts, **taken, sources=sources, pixel_aspect=aspect)
