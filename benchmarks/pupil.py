"""The accuracy, speed and memory of `acimg pupil`: python benchmarks/pupil.py [REAL/eye]

The simulated eyes are those of the tests, which share no code with the ones that the network was fitted on.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import av
import numpy as np
import pandas as pd

import acimg

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from eye_videos import eye_video, varied_look


def simulated(eyes, seed, out):
    random, tables = np.random.default_rng(seed), []
    for number in range(eyes):
        look = varied_look(random)
        video, truth = eye_video(look, 24, shut=(11, 12, 13), seed=number)
        found = acimg.pupil(video, out, fs=25).frames
        errors = {
            "diameter": (found.diameter / truth.diameter - 1).abs(),
            "centre": np.hypot(found.x - truth.x, found.y - truth.y),
        }
        about = {"eye": number, "lid": look.lid, "shut": truth.x.isna(), "seen": found.x.notna()}
        tables.append(pd.DataFrame(errors | about))
    frames = pd.concat(tables)
    print(f"{frames.seen[frames.shut].sum()} of {frames.shut.sum()} frames with a shut eye have a value.")
    for lid, rows in frames[~frames.shut].groupby("lid"):
        errors, by_eye = rows.diameter.dropna(), rows.groupby("eye").diameter.median()
        print(
            f"Lid over {lid:.0%}: {rows.seen.mean():.1%} of {len(rows)} frames have a value. Median error "
            f"of the diameter {errors.median():.2%}, within 3% in {(errors <= 0.03).mean():.1%}, worst "
            f"{errors.max():.1%}. Of the centre {rows.centre.median():.2f} px. {(by_eye <= 0.03).sum()} of "
            f"{len(by_eye)} eyes within 3%."
        )


def labelled(file, out):
    """Each picture becomes a short, still video with a little noise."""
    data, random, verdicts = (
        np.load(file),
        np.random.default_rng(0),
        {"right": [], "wrong": [], "no answer": []},
    )
    for number in range(len(data) // 2):
        image, (y, x) = data[f"image_{number}"], np.nonzero(data[f"mask_{number}"])
        video = np.clip(np.rint(image + random.normal(0, 1, (10, *image.shape))), 0, 255).astype("u1")
        fit, width = acimg.pupil(video, out, fs=25).frames.median(), np.ptp(x) + 1
        near = abs(fit.diameter - width) <= 0.15 * width + 2
        near &= np.hypot(fit.x - x.mean(), fit.y - y.mean()) <= width / 4
        verdicts["no answer" if np.isnan(fit.diameter) else "right" if near else "wrong"].append(number)
    print("Labelled eyes:", verdicts)


def speed(face, repeats, out):
    """Run the command on a video that is played several times over, without encoding it again."""
    with av.open(str(longer := out.with_name("longer.mp4")), "w") as target:
        for repeat in range(repeats):
            with av.open(str(face)) as source:
                stream = source.streams.video[0]
                copy = target.streams.video[0] if repeat else target.add_stream_from_template(stream)
                for packet in filter(lambda packet: packet.size, source.demux(stream)):
                    packet.pts += repeat * stream.duration
                    packet.dts += repeat * stream.duration
                    packet.stream = copy
                    target.mux(packet)
    command = [sys.executable, "-m", "acimg_cli", "pupil", longer, "--out", out]
    usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)[2]
    frames, seconds = acimg.load(out).frames, usage.ru_utime + usage.ru_stime
    print(
        f"{frames.diameter.count()} of {len(frames)} frames have a value. {seconds:.1f} s of processor time, "
        f"{frames.time_s.max() / seconds:.1f} times as fast as it plays, in {usage.ru_maxrss / 1024:.0f} MiB."
    )


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("real", type=Path, nargs="?", help="the folder with face.mp4 and pupils.npz")
    options.add_argument("--eyes", type=int, default=30)
    options.add_argument("--seed", type=int, default=2)
    given = options.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if given.real:  # first, since a new process starts with the peak memory of this one
            for times in (1, 3):
                speed(given.real / "face.mp4", times, Path(folder, "out"))
            labelled(given.real / "pupils.npz", Path(folder, "out"))
        simulated(given.eyes, given.seed, Path(folder, "out"))
