"""Write recordings as microscopes do, from the descriptions of their formats.

Every ``stack`` is (frames, planes, channels, y, x) uint16.
"""

import json
import struct

import h5py
import numpy as np
import tifffile
from scipy.io import savemat


def scanimage(folder, pages, state, times=None, per_file=None, rois=None, epochs=None, numbers=None):
    text = "".join(
        f"SI.{key} = {value}\n" for key, value in {"hRoiManager.scanFrameRate": 30, **state}.items()
    )
    groups = json.dumps({"RoiGroups": {"imagingRoiGroup": {"rois": rois}}})
    times, per_file = np.arange(len(pages)) / 30 if times is None else times, per_file or len(pages)
    for n, start in enumerate(range(0, len(pages), per_file)):
        with tifffile.TiffWriter(folder / f"run_00001_{n + 1:05d}.tif", bigtiff=True) as tiff:
            for at, page in enumerate(pages[start : start + per_file], start):
                time = times[at]
                description = (
                    f"frameTimestamps_sec = {time:.9f}\nepoch = [2024 5 6 7 8 {epochs[n] if epochs else 0}]\n"
                )
                description += "" if numbers is None else f"frameNumberAcquisition = {numbers[at]}\n"
                tiff.write(
                    page,
                    description=description,
                    software=text,
                    metadata=None,
                    extratags=[(315, "s", 0, groups, False)],
                )
    return folder


def bruker(folder, stack, times=None, block=None):
    """A Sequence per volume, or per ``block`` of frames. relativeTime starts again in each."""
    frames, planes = stack.shape[:2]
    times = np.arange(frames * planes).reshape(frames, planes) / 20 if times is None else times
    size = "".join(f'<IndexedValue index="{axis}Axis" value="1.3"/>' for axis in "XY")
    lines = [f'<PVScan version="5.6"><PVStateShard><PVStateValue key="micronsPerPixel">{size}</PVStateValue>']
    lines += ['<PVStateValue key="framePeriod" value="0.001"/></PVStateShard>']
    step = 1 if planes > 1 else block or frames
    for cycle, first in enumerate(range(0, frames, step), 1):
        lines.append(
            f'<Sequence type="TSeries {"ZSeries" if planes > 1 else "Timed"} Element" cycle="{cycle}">'
        )
        for index, (t, z) in enumerate(np.ndindex(min(step, frames - first), planes), 1):
            time = times[first + t, z]
            lines.append(f'<Frame relativeTime="{time - times[first, 0]}" absoluteTime="{time + 7}">')
            for c, image in enumerate(stack[first + t, z], 1):
                name = f"TSeries-001_Cycle{cycle:05d}_Ch{c}_{index:06d}.ome.tif"
                tifffile.imwrite(folder / name, image)
                lines.append(f'<File channel="{c}" filename="{name}"/>')
            depth = '<SubindexedValues index="ZAxis"><SubindexedValue value="100"/>'
            depth += f'<SubindexedValue value="{30 * z}"/>'
            lines.append(f'<PVStateShard><PVStateValue key="positionCurrent">{depth}</SubindexedValues>')
            lines.append("</PVStateValue></PVStateShard></Frame>")
        lines.append("</Sequence>")
    (folder / "TSeries-001.xml").write_text("\n".join([*lines, "</PVScan>"]))
    return folder


def thorlabs(folder, stack, flyback=2):
    frames, planes, channels, height, width = stack.shape
    names = "".join(f'<Wavelength name="Chan{letter}"/>' for letter in "AB"[:channels])
    (folder / "Experiment.xml").write_text(
        f"""<ThorImageExperiment><Wavelengths>{names}</Wavelengths>
        <ZStage steps="{planes}" stepSizeUM="30"/>
        <LSM channel="3" pixelX="{width}" pixelY="{height}" frameRate="60" pixelSizeUM="1.3"
            averageMode="1" averageNum="2"/>
        <Streaming enable="1" frames="{frames * (planes + flyback)}" flybackFrames="{flyback}"
            zFastEnable="1"/></ThorImageExperiment>"""
    )
    np.pad(stack, [(0, 0), (0, flyback), (0, 0), (0, 0), (0, 0)]).astype("<u2").tofile(
        folder / "Image_0001_0001.raw"
    )
    (folder / "ROIMask.raw").write_bytes(bytes(2 * height * width))
    return folder


def scanbox(folder, stack):
    """An old header, with a calibration per magnification."""
    planes, channels, height, width = stack.shape[1:]
    calibration = np.array([(9.0, 9.0), (1.3, 1.3)], [("x", "O"), ("y", "O")])
    info = {
        "sz": [height, width],
        "channels": 1 if channels == 2 else 2,
        "resfreq": 8000,
        "scanmode": 0,
        "volscan": 1,
    }
    info |= {
        "otwave": np.arange(planes),
        "config": {"lines": 500, "magnification": 2},
        "calibration": calibration,
    }
    savemat(folder / "run.mat", {"info": info})
    (folder / "run.sbx").write_bytes((65535 - stack).transpose(2, 4, 3, 1, 0).astype("<u2").tobytes("F"))
    return folder / "run.sbx"


def mesc(folder, stack, units=("ms",)):
    with h5py.File(folder / "day.mesc", "w") as file:
        for n, unit_name in enumerate(units):
            unit = file.create_group(f"MSession_0/MUnit_{n}")
            unit.attrs["ZAxisConversionUnitName"] = np.array([*map(ord, unit_name), 0], np.uint16)
            for axis, scale in zip("XYZ", (1.3, 1.3, 40), strict=True):
                unit.attrs[f"{axis}AxisConversionConversionLinearScale"] = scale
            for c in range(stack.shape[2]):
                unit[f"Channel_{c}"] = 65535 - stack[:, 0, c]
                unit.attrs[f"Channel_{c}_Conversion_ConversionLinearScale"] = -1.0
                unit.attrs[f"Channel_{c}_Conversion_ConversionLinearOffset"] = 65535.0
    return folder / "day.mesc"


def scanimage_own_header(path, pages, text):
    """A BigTIFF whose settings are only in ScanImage's block after the file's header."""
    block = struct.pack("<4I", 117637889, 3, len(text), 0) + text.encode()
    data, link = bytearray(b"II+\0\x08\0\0\0" + bytes(8) + block), 8
    for page in pages:
        start = len(data)
        data += page.astype("<u2").tobytes()
        struct.pack_into("<Q", data, link, len(data))
        tags = {256: page.shape[1], 257: page.shape[0], 258: 16, 273: start, 279: page.nbytes}
        data += struct.pack("<Q", len(tags)) + b"".join(
            struct.pack("<HHQQ", code, 16, 1, v) for code, v in tags.items()
        )
        link = len(data)
        data += bytes(8)
    path.write_bytes(data)
    return path
