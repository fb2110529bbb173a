"""Run CaImAn's OnACID on the first frames of a scene, and print the time of each frame as JSON.

    python run_onacid.py FOLDER FRAMES

Run it in an environment of its own. OnACID is told the true frame rate, decay time and cell size. It starts
from 200 frames that are not timed, registers rigidly, and searches for cells without its classifier.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

FIRST_FRAMES = 200

folder, frames = Path(sys.argv[1]), int(sys.argv[2])
truth = np.load(folder / "truth.npz")
radius = round(13 / float(truth["um_per_px"]) / 2)
with tempfile.TemporaryDirectory() as scratch:
    os.environ["CAIMAN_DATA"] = os.environ["CAIMAN_TEMP"] = scratch
    import cv2
    from caiman.source_extraction.cnmf import online_cnmf, params

    cv2.setNumThreads(1)
    movie = Path(scratch, "movie.tif")
    tifffile.imwrite(movie, tifffile.imread(folder / "movie.tif", key=range(FIRST_FRAMES + frames)))
    settings = {
        "data": {"fnames": [str(movie)], "fr": float(truth["fs"]), "decay_time": float(truth["tau_s"])},
        "init": {"gSig": (radius, radius), "K": 10, "nb": 2},
        "preprocess": {"p": 1},
        "motion": {"pw_rigid": False},
        "online": {
            "init_batch": FIRST_FRAMES,
            "init_method": "bare",
            "motion_correct": True,
            "max_shifts_online": 20,
            "sniper_mode": False,
            "use_corr_img": False,
            "expected_comps": 1000,
            "epochs": 1,
        },
    }
    onacid = online_cnmf.OnACID(params=params.CNMFParams(params_dict=settings))
    onacid.fit_online()
print(json.dumps({"seconds": onacid.t_online, "cells": int(onacid.N)}))
