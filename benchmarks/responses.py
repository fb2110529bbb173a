"""Responses and clusters: planted clusters, nulls, scene `tones`, real traces, and the published scale."""

import shutil
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from scipy import signal
from sklearn.metrics import adjusted_rand_score
from suite import score

import acimg
from acimg.analysis.clusters.clusters import find_clusters
from acimg.analysis.clusters.inputs import Signatures
from acimg.analysis.clusters.tables import cluster_tables, contrast_table, share_table
from acimg.base.progress import silent
from acimg.base.rows import Rows
from acimg.base.settings_files import make_settings
from acimg.commands.cluster.command import recipe_of, statistics_of
from acimg.commands.cluster.settings import ClusterSettings
from acimg.commands.cluster.signatures import pooled_signatures
from acimg.pipeline.pooling.pool import pool_cells
from acimg.pipeline.pooling.shared_stimuli import shared_stimuli
from acimg.pipeline.responses.trials import assemble
from acimg.store.hdf5 import write_hdf5
from acimg.store.results import read_stored
from acimg.store.trials import write_trials

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import planted

PLANTED = {
    "5 of 40 cells": ([40] * 5, {}),
    "200, 60, 20 and 14 cells": ([200, 60, 20, 14], {}),
    "10 of 25 cells": ([25] * 10, {}),
    "5 of 40, half as strong": ([40] * 5, {"strength": 0.75}),
}


def recovery(_: harness.Suite, scratch: Path) -> None:
    harness.print_row("planted", "lowest ARI", "mean ARI")
    for number, (name, (sizes, options)) in enumerate(PLANTED.items()):
        labels, scores = np.repeat([*range(len(sizes)), -1], [*sizes, 100]), []
        for seed in range(100, 103):
            kinds = planted.prototypes(np.random.default_rng(seed), len(sizes), 6)
            result = planted.session(scratch / f"p{number}-{seed}", seed, labels, kinds, **options)
            scores.append(
                adjusted_rand_score(
                    labels, acimg.cluster(result, scratch / "p", permutations=19).cells.cluster
                )
            )
        harness.print_row(name, min(scores), float(np.mean(scores)))


def signatures_of(result: acimg.Result, settings: ClusterSettings) -> Signatures:
    pool = pool_cells([result.folder], None, "cluster")
    return pooled_signatures(pool, shared_stimuli(pool.sessions), settings, "plane", silent)


def nulls(_: harness.Suite, scratch: Path) -> None:
    """Print how often each test gives p ≤ 0.05 where there is no effect.

    Four clusters lie anywhere, answer s0 and s1 alike, and have equal shares in two groups of cells.
    """
    settings, found = ClusterSettings(permutations=99, contrasts="s0 - s1", groups="plane"), {}
    recipe, tests = recipe_of(settings), statistics_of(settings)
    drive = np.array([[1, 1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0], [1, 1, 0, 1, 0, 0], [0, 0, 0, 0, 1, 1]], float)
    kinds, nobody = (np.array([0.03, 0.03, 0.53, 0.53]), drive), np.array([""])
    for seed in range(60):
        noise = planted.session(scratch / "n", seed, np.full(150, -1), kinds)
        mixed = planted.session(scratch / "m", seed, np.repeat(range(4), 25), kinds)
        p_values = {
            f"{test} {name}": table[f"p_{name}"]
            for test in ("shift", "wilcoxon")
            for table in [noise.responsiveness(test)]
            for name in ("responsive", "selective")
        }
        pools = [signatures_of(result, settings) for result in (noise, mixed)]
        empty, full = (find_clusters(pool.measures, pool.step, recipe) for pool in pools)
        pools[1].cells.group[:] = np.random.default_rng(seed).integers(2, size=100)
        clusters = cluster_tables(pools[1], full, nobody, tests)["clusters"]
        p_values |= {"homogeneity": clusters.p_homogeneity, "spread": clusters.p_localised}
        p_values["shares"] = share_table(pools[1], full, nobody, None, tests).p[::2]
        p_values["contrast"] = contrast_table(
            pools[1], full, nobody, {"": np.array([1, -1, 0, 0, 0, 0])}, tests
        ).p
        p_values["any cluster in noise"] = [not len(empty.means)]
        for name, p in p_values.items():
            found.setdefault(name, []).extend(p)
        for name in "nm":
            shutil.rmtree(scratch / name)
    harness.print_row("test", "cases", "p ≤ 0.05")
    for name, p in found.items():
        harness.print_row(name, len(p), float(np.mean(np.array(p, float) <= 0.05)))


def tone_sessions(suite: harness.Suite, scratch: Path) -> Iterator[tuple[int, Path, Path, pd.DataFrame]]:
    """The seed, scene and result, and each accepted ROI's true ``kind`` (or -2) and ``best`` frequency."""

    for seed in (0, 7):
        scene, folder = suite.scene("tones", seed), suite.scenes / f"tones_{seed}.acimg"
        flags = *harness.stated_flags(scene), "--trials", scene / "trials.csv"
        harness.acimg("process", scene / "movie.tif", "--out", folder, *flags)
        truth, own = np.load(scene / "truth.npz"), np.load(acimg.export(folder, scratch / "t.npz"))
        dy, dx = np.rint(np.median(own["shifts"] - truth["shifts"], axis=0)).astype(int)
        true = score.outlines(
            truth["roi_index"], truth["roi_y"], truth["roi_x"], len(truth["dff"]), truth["shape"]
        )
        found = score.outlines(
            own["roi_index"], own["roi_y"] + dy, own["roi_x"] + dx, len(own["dff"]), truth["shape"]
        )
        rows, columns = score.match(true, found[np.flatnonzero(own["accepted"])])
        table = pd.DataFrame(
            {"kind": truth["response_kind"][rows], "best": truth["best_frequency_hz"][rows]}, columns
        )
        yield seed, scene, folder, table.reindex(range(own["accepted"].sum())).fillna({"kind": -2})


def tones(suite: harness.Suite, scratch: Path) -> None:
    harness.print_row("seed", "clustered", "of their own kind", "responsive to unrelated onsets, at most")
    for seed, scene, folder, truth in tone_sessions(suite, scratch):
        cells = acimg.cluster(folder, scratch / "t").cells.join(truth)
        usual = cells.groupby("cluster").kind.agg(lambda kinds: kinds.mode()[0])
        wanted = cells[cells.kind.isin([0, 1])]
        placed, trials, random, called = (
            wanted[wanted.cluster >= 0],
            pd.read_csv(scene / "trials.csv"),
            np.random.default_rng(seed),
            [],
        )
        for _ in range(10):
            onsets = np.sort(random.uniform(2, trials.onset_s.max(), len(trials)))
            trials.assign(onset_s=onsets).to_csv(scratch / "t.csv", index=False)
            called.append(acimg.attach_trials(folder, scratch / "t.csv").responsiveness().responsive.mean())
        harness.print_row(
            seed,
            len(placed) / len(wanted),
            float((placed.kind == placed.cluster.map(usual)).mean()),
            float(max(called)),
        )


def real(suite: harness.Suite, scratch: Path) -> None:
    """Print what the analyses find in real traces.

    The last column is the share of p ≤ 0.05 for 20 tables of 40 random onsets.
    """
    harness.print_row(
        "traces", "responsive", "selective", "tuned", "dsi", "osi", "clusters", "decoded", "null p ≤ 0.05"
    )
    for folder in filter(None, map(suite.recordings, ("gratings", "retina"))):
        result = acimg.from_traces(
            scratch / folder.name, **np.load(folder / "traces.npz"), trials=folder / "trials.csv"
        )
        called, nulls, random = (
            result.responsiveness()[["responsive", "selective"]].sum(),
            [],
            np.random.default_rng(0),
        )
        tuned = acimg.map_cells(result, scratch / "m", by="direction_deg").cells.query("tuned")
        found = (
            len(acimg.cluster(result, scratch / "c").clusters),
            acimg.decode(result, scratch / "d", by="direction_deg").accuracy,
        )
        for _ in range(20):
            onsets = random.permutation(np.arange(8, float(result.dff.time[-1]) - 5, 2.0))[
                :40
            ] + random.uniform(0, 1, 40)
            table = pd.DataFrame({"onset_s": onsets, "duration_s": 0.5, "stimulus": np.arange(40) % 8})
            nulls.append(acimg.attach_trials(result, table).responsiveness()[["p_responsive", "p_selective"]])
        level = (pd.concat(nulls) <= 0.05).mean().round(3).tolist()
        harness.print_row(
            folder.name, *called, len(tuned), *tuned[["dsi", "osi"]].median().tolist(), *found, level
        )


def scale(_: harness.Suite, scratch: Path) -> None:
    """Time the clustering of 60 results of 1,000 cells each.

    To fit in 20 GB, they hold only dF/F, which is all that is read.
    """
    random, fs = np.random.default_rng(0), 31.5
    (latency, drive), labels = (
        planted.prototypes(random, 177, 148),
        random.integers(-60, 177, (60, 1000)).clip(-1),
    )
    blank = planted.as_result(
        scratch / "b", random.normal(0, 0.1, (1000, 50)), fs, random.uniform(0, 1000, (1000, 2))
    ).folder
    stored = read_stored(blank)
    plane, stages = stored.planes[0], stored.manifest["planes"][0]["stages"]
    for number, session_labels in enumerate(labels):
        folder, trials = (
            shutil.copytree(blank, scratch / f"{number:02d}.acimg"),
            planted.trial_table(random, 148, 15, 1.2),
        )
        times = np.arange(round((trials.onset_s.max() + 3) * fs)) / fs
        rate = random.standard_normal((1000, len(times)), np.float32)
        when = np.ceil((trials.onset_s.to_numpy() + latency[session_labels, None]) * fs).astype(int)
        spikes = random.poisson(2.5 * drive[session_labels][:, trials.level] * (session_labels >= 0)[:, None])
        rate[np.arange(1000)[:, None], when] += 0.15 * fs * spikes
        rate.ravel()[random.integers(rate.size, size=round(0.1 * rate.size / fs))] += 0.3 * fs
        kept = 1 / (1 + 1 / (fs * stored.settings.kinetics.tau))
        dff = Rows.of(signal.lfilter(np.float32([kept / fs]), np.float32([1, -kept]), rate))
        for stage, record in (
            ("traces", replace(plane.traces, dff=dff, rate=None, f=None, f_neuropil=None, time_s=times)),
            ("registration", replace(plane.registration, flags=np.zeros(len(times), np.uint8))),
        ):
            write_hdf5(folder / "stages" / stages[stage], record)
        trials.to_csv(scratch / "s.csv", index=False)
        write_trials(
            folder,
            assemble(make_settings({"trials": scratch / "s.csv"}), times, slice(0, len(times)), 1),
            stored.manifest,
        )
    run = harness.acimg(
        "cluster", *sorted(scratch.glob("??.acimg")), "--out", scratch / "s", "--window", 29.5 / fs
    )
    found = pd.read_csv(scratch / "s/cells.csv").cluster
    harness.print_row("seconds", "GB", "clusters", "ARI")
    harness.print_row(run.seconds, run.gigabytes, found.max() + 1, adjusted_rand_score(labels.ravel(), found))


if __name__ == "__main__":
    harness.run_parts(__doc__, recovery, tones, real, scale, nulls)
