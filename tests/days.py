"""Simulated days of one field, as ROIs with known identities."""

from itertools import combinations

import numpy as np
from scipy import ndimage, spatial


def write_days(
    folder,
    seed,
    *,
    days=3,
    side=256,
    cells=160,
    images=False,
    shift=30,
    degrees=5,
    change=0.3,
    bend=1.5,
    jitter=0.6,
    stretch=(1, 1),
):
    """Each day lacks a share ``change`` of the cells of any other. Returns the paths and each ROI's cell.

    The last day's pixels cover ``stretch`` times as much tissue in y and x.
    """
    random, radius = np.random.default_rng(seed), 5.0
    points = random.uniform(-50, side + 50, (int(2.2 * cells * (1 + 100 / side) ** 2), 2))
    crowded = spatial.KDTree(points).query_pairs(1.5 * radius, output_type="ndarray")[:, 1]
    points = np.delete(points, crowded, 0)[: int(cells / (1 - change) * (1 + 100 / side) ** 2)]
    axes, tilts = (
        radius * np.exp(random.normal(0, 0.12, (len(points), 2))),
        random.uniform(0, np.pi, len(points)),
    )
    neuropil = ndimage.gaussian_filter(random.normal(size=(side + 200, side + 200)), 2)
    paths, truth = [], []
    for day in range(days):
        angle, move = (
            np.radians(random.choice([-1, 1]) * degrees * random.uniform(0.5, 1)),
            random.normal(size=2),
        )
        turn = (
            np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) if day else np.eye(2)
        )
        pixels = np.indices((side, side)).reshape(2, -1).T
        scales = stretch if day == days - 1 else (1, 1)
        tissue = (pixels - side / 2) * scales @ turn + side / 2 + (day > 0) * shift * move / np.hypot(*move)
        tissue += bend * np.sin(2 * np.pi * pixels[:, ::-1] / side + random.uniform(0, 6, 2))
        tree, image = spatial.KDTree(tissue), ndimage.map_coordinates(neuropil, tissue.T + 100, order=1)
        rois, seen = [], []
        for cell in random.permutation(len(points)):
            centre = points[cell] + random.normal(0, jitter, 2)
            near = np.array(tree.query_ball_point(centre, 2 * radius), int)
            offset = (tissue[near] - centre) @ (1, 1j) * np.exp(1j * tilts[cell])
            size = axes[cell] * np.exp(random.normal(0, 0.07, 2))
            inside = near[np.hypot(offset.real / size[0], offset.imag / size[1]) < 1]
            image[inside] += random.uniform(0.1, 0.6)
            if random.random() > change and len(inside) > 0.6 * np.pi * size.prod() / np.prod(scales):
                rois.append(inside)
                seen.append(cell)
        y, x = pixels[np.concatenate(rois)].T
        picture = (
            {"mean_image": (image + random.normal(1, 0.1, len(image))).reshape(side, side)} if images else {}
        )
        index = np.repeat(np.arange(len(rois)), list(map(len, rois)))
        paths.append(folder / f"day{day}.npz")
        np.savez(
            paths[-1],
            shape=(side, side),
            roi_index=index,
            roi_y=y,
            roi_x=x,
            roi_weight=np.ones(len(y)),
            **picture,
        )
        truth.append(np.array(seen))
    return paths, truth


def score(matches, truth):
    """Over all pairs of days: the share of matches that are right, and of shared cells that are matched."""
    table = matches.assign(true=[truth[s][r] for s, r in zip(matches.session, matches.roi, strict=True)])
    right = made = shared = 0
    for a, b in combinations(range(len(truth)), 2):
        pairs = table[table.session == a].merge(table[table.session == b], on="cell")
        right, made = right + (pairs.true_x == pairs.true_y).sum(), made + len(pairs)
        shared += len(np.intersect1d(truth[a], truth[b]))
    return right / made, right / shared
