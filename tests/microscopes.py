"""Write recordings as microscopes do, from the descriptions of their formats.

Every ``stack`` is (frames, planes, channels, y, x) uint16.
"""

import json
import struct

import h5py
import imagecodecs
import numpy as np
import tifffile
from scipy.io import savemat


def stack_of(recording):
    movies = [
        [recording.movie(z, c).compute() for c in range(recording.channels)] for z in range(recording.planes)
    ]
    return np.array(movies).transpose(2, 0, 1, 3, 4)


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
        <LSM channel="3" pixelX="{width}" pixelY="{height}" frameRate="30" pixelSizeUM="1.3"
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


def lsm(path, stack, scan=6, stated=None):
    """A TIFF with Zeiss's own tag, and a thumbnail after each page."""
    frames, planes, channels, height, width = stack.shape
    info = np.zeros(1, np.dtype(tifffile.TIFF.CZ_LSMINFO).newbyteorder("<"))
    sizes = {"X": width, "Y": height, "Z": planes, "Channels": channels, "Time": stated or frames}
    values = {f"Dimension{axis}": size for axis, size in sizes.items()}
    values |= {"VoxelSizeX": 1.3e-6, "VoxelSizeY": 1.3e-6, "VoxelSizeZ": 30e-6, "TimeIntervall": 0.25}
    values |= {"MagicNumber": 0x400494C, "StructureSize": info.itemsize, "DataType": 2, "ScanType": scan}
    for name, value in values.items():
        info[name] = value
    samples = {"planarconfig": "separate"} if channels > 1 else {}
    with tifffile.TiffWriter(path) as tiff:
        for n, page in enumerate(stack.reshape(-1, channels, height, width)):
            own = [] if n else [(34412, "B", info.itemsize, info.tobytes(), True)]
            tiff.write(page.squeeze(), photometric="minisblack", metadata=None, extratags=own, **samples)
            tiff.write(np.zeros((4, 4, 3), np.uint8), photometric="rgb", metadata=None, subfiletype=1)
    if channels == 2:  # Zeiss points to the two bit depths, although they would fit in the tag
        data, tag, depths = path.read_bytes(), struct.pack("<HHI", 258, 3, 2), struct.pack("<HH", 16, 16)
        path.write_bytes(data.replace(tag + depths, tag + struct.pack("<I", len(data))) + depths)
    return path


def _variant(name, value):
    if isinstance(value, dict):
        inner = "".join(_variant(*item) for item in value.items())
        return f'<{name} runtype="CLxListVariant">{inner}</{name}>'
    kind = {bool: "bool", int: "lx_int32", float: "double", str: "CLxStringW"}[type(value)]
    return f'<{name} runtype="{kind}" value="{value}"/>'


def nd2(path, stack, planned=None):
    """Version 2: named chunks, of which the last lists the others."""
    frames, planes, channels, height, width = stack.shape
    loop = {"uiCount": planned or frames, "dStart": 0.0, "dPeriod": 0.0, "dDuration": 0.0}
    depths = {"no_name": {"eType": 4, "uLoopPars": {"uiCount": planes, "dZStep": 30.0}}}
    names = {f"a{c}": {"sDescription": f"PMT {c}", "pFluorescentProbe": {"a": 0}} for c in range(channels)}
    headers = {
        "ImageAttributes": {"uiWidth": width, "uiWidthBytes": 2 * width * channels, "uiHeight": height}
        | {
            "uiComp": channels,
            "uiBpcInMemory": 16,
            "uiBpcSignificant": 16,
            "uiSequenceCount": frames * planes,
        },
        "ImageMetadata": {"eType": 1, "uLoopPars": loop} | ({"ppNextLevelEx": depths} if planes > 1 else {}),
        "ImageMetadataSeq|0": {"bCalibrated": True, "dCalibration": 1.3}
        | {"sPicturePlanes": {"uiCount": channels, "sPlane": names}},
    }
    chunks = {
        name: f"<variant>{_variant('no_name', own)}</variant>".encode() for name, own in headers.items()
    }
    chunks["CustomData|AcqTimesCache"] = (500.0 + 50 * np.arange(frames * planes)).tobytes()
    for n, page in enumerate(stack.reshape(-1, channels, height, width)):
        chunks[f"ImageDataSeq|{n}"] = bytes(8) + page.transpose(1, 2, 0).astype("<u2").tobytes()

    def chunk(name, body, room=4072):
        return (
            struct.pack("<IIQ", 0x0ABECEDA, room, len(body)) + f"{name}!".encode().ljust(room, b"\0") + body
        )

    data, listed = chunk("ND2 FILE SIGNATURE CHUNK NAME01", b"Ver2.1".ljust(64, b"\0"), 32), b""
    for name, body in chunks.items():
        listed += f"{name}!".encode() + struct.pack("<QQ", len(data), len(body))
        data += chunk(name, body)
    listed += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    path.write_bytes(data + chunk("ND2 FILEMAP SIGNATURE NAME 0001", listed))
    return path


def old_nd2(path, stack):
    """The JPEG 2000 kind, with 0.8 µm pixels, planes 15 µm apart, and an image every 50 ms."""
    frames, planes, channels, height, width = stack.shape

    def xml(name, value):
        if isinstance(value, dict):
            return f"<{name}>{''.join(xml(*entry) for entry in value.items())}</{name}>"
        kind = {bool: "bool", int: "lx_int32", float: "double", str: "CLxStringW"}[type(value)]
        return f'<{name} runtype="{kind}" value="{value}"/>'

    period = {"Count": frames, "Start": 0.0, "Period": 50.0 * planes, "Duration": 0.0}
    loops = {"LoopNo00": {"Type": 8, "LoopPars": {"Period": {"_00": period}}}}
    steps = {"Count": planes, "ZHome": 0.0, "ZStep": 15.0, "ZLow": 0.0, "ZHigh": 30.0}
    loops["LoopNo01"] = {"Type": 4, "LoopPars": steps}
    dyes = {
        f"_{c:02}": {"OpticalConfigName": f"dye {c}", "Color": 255, "CompCount": 1} for c in range(channels)
    }
    picture = {"Count": channels, "CompCount": channels, "Plane": dyes}
    boxes = [
        (b"jP  ", b"\r\n\x87\n"),
        (b"jp2h", struct.pack(">I4siihBB", 22, b"ihdr", height, width, 1, 15, 7)),
        (b"AIM1", xml("Loops", loops).encode()),
    ]
    for n, images in enumerate(stack.reshape(-1, channels, height, width)):
        frame = {"TimeMSec": 50.0 * n, "Calibration": 0.8, "Calibrated": True, "PicturePlanes": picture}
        boxes += [(b"VCAL", b"<Calibration/>"), (b"VIMD", xml("Frame", frame).encode())]
        boxes += [(b"LUNK", imagecodecs.jpeg2k_encode(image, reversible=True)) for image in images]
    data, listing = b"", struct.pack(">I", len(boxes))
    for name, content in boxes:
        listing += struct.pack("<4s4sQ", name, name, len(data))
        data += struct.pack(">I4s", len(content) + 8, name) + content
    path.write_bytes(
        data + listing + struct.pack("<32sQ", b"LABORATORY IMAGING ND BOX MAP 00", len(listing) + 40)
    )
    return path


def suite2p_binaries(folder, stack):
    frames, planes, channels, height, width = stack.shape
    for z in range(planes):
        (plane := folder / f"suite2p/plane{z}").mkdir(parents=True)
        np.save(plane / "ops.npy", {"Ly": height, "Lx": width, "fs": 7.5, "nframes": frames})
        for c, name in enumerate(["data.bin", "data_chan2.bin"][:channels]):
            stack[:, z, c].astype("<i2").tofile(plane / name)
    return folder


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
