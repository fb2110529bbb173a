"""Run suite2p 1.1 on a scene and write its result in the form that score.py reads.

    python run_suite2p.py FOLDER RESULT.npz [--threshold 0.5] [--no-classifier] [--nonrigid]

Run it in an environment of its own. suite2p is told the true frame rate, decay time and cell
size; its registration metrics are off, and so is non-rigid registration unless asked for.
A folder without truth.npz needs --fs, --tau and --pixel-size.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import suite2p
import torch
from suite2p.extraction import dcnv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("folder", type=Path)
parser.add_argument("result")
parser.add_argument("--threshold", type=float, default=1.0, help="suite2p's threshold_scaling")
parser.add_argument("--no-classifier", action="store_true", help="accept every ROI")
parser.add_argument("--nonrigid", action="store_true")
for flag in ("--fs", "--tau", "--pixel-size"):
    parser.add_argument(flag, type=float)
args = parser.parse_args()
if (args.folder / "truth.npz").exists():
    truth = np.load(args.folder / "truth.npz")
    args.fs, args.tau, args.pixel_size = (float(truth[name]) for name in ("fs", "tau_s", "um_per_px"))

settings = suite2p.default_settings()
settings |= {"torch_device": "cpu", "fs": args.fs, "tau": args.tau, "diameter": [13 / args.pixel_size] * 2}
settings["run"]["do_regmetrics"] = False
settings["detection"]["threshold_scaling"] = args.threshold
settings["registration"]["nonrigid"] = settings["registration"]["do_bidiphase"] = args.nonrigid

with tempfile.TemporaryDirectory() as scratch:
    start = time.perf_counter()
    suite2p.run_s2p(suite2p.default_db() | {"data_path": [str(args.folder)], "save_path0": scratch}, settings)
    seconds = time.perf_counter() - start
    plane = Path(scratch, "suite2p", "plane0")
    saved = {path.stem: np.load(path, allow_pickle=True) for path in plane.glob("*.npy")}

stat, registration = saved["stat"], saved["reg_outputs"].item()
corrected = saved["F"] - 0.7 * saved["Fneu"]
np.savez(
    args.result,
    shifts=np.c_[registration["yoff"], registration["xoff"]],
    accepted=(saved["iscell"][:, 0] > 0) | args.no_classifier,
    roi_index=np.repeat(np.arange(len(stat)), [roi["soma_crop"].sum() for roi in stat]),
    roi_y=np.concatenate([roi["ypix"][roi["soma_crop"]] for roi in stat]),
    roi_x=np.concatenate([roi["xpix"][roi["soma_crop"]] for roi in stat]),
    dff=dcnv.preprocess(
        F=corrected, fs=settings["fs"], device=torch.device("cpu"), **settings["dcnv_preprocess"]
    ),
    rate=saved["spks"],
)
print(f"{seconds:.1f} s, {corrected.shape[1] / seconds:.0f} frames/s")
