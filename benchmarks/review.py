"""Time the viewer on 2,000 ROIs and 54,000 frames: opening, selecting and deciding. It needs a display.

Each time runs from the key press or click until the window has been painted again.
"""

import shutil
import time

import harness
import numpy as np
import tifffile

ROIS, PRESSES = 2000, 100


def large_result(suite: harness.Suite):
    """Return a large result: the scene `standard`, nine times over, with ROIs on a grid."""
    scene, folder = suite.scene("standard", 0), suite.scenes / "review"
    if not (folder / "large.acimg/acimg.json").exists():
        shutil.rmtree(folder, ignore_errors=True)
        (folder / "movie").mkdir(parents=True)
        for number in range(9):
            (folder / f"movie/part_{number}.tif").symlink_to((scene / "movie.tif").absolute())
        y, x = np.mgrid[:512, :512] - 8
        labels = (y // 11 * 45 + x // 11 + 1) * (np.hypot(y % 11 - 5, x % 11 - 5) < 4.8)
        labels *= (y >= 0) & (x >= 0) & (x < 495) & (labels <= ROIS)
        tifffile.imwrite(folder / "labels.tif", labels.astype(np.uint16))
        flags = "--rois", folder / "labels.tif", "--out", folder / "large.acimg", *harness.stated_flags(scene)
        harness.acimg("process", folder / "movie", *flags)
    shutil.rmtree(folder / "large.acimg/curation", ignore_errors=True)
    return folder / "large.acimg"


def main() -> None:
    arguments = harness.parser(__doc__).parse_args()
    folder = large_result(harness.Suite.of(arguments))

    start = time.perf_counter()
    import napari
    from qtpy.QtCore import QPoint, Qt
    from qtpy.QtTest import QTest
    from qtpy.QtWidgets import QApplication

    viewer = napari.Viewer()
    viewer.window.resize(1440, 900)
    QTest.qWaitForWindowExposed(viewer.window._qt_window)
    QApplication.processEvents()
    harness.print_row("napari's own start, s", time.perf_counter() - start)

    start = time.perf_counter()
    from acimg_napari.entry_points import show

    widget = show(viewer, folder)
    QApplication.processEvents()
    harness.print_row("opening the result, s", time.perf_counter() - start)

    review, canvas = widget.current, viewer.window._qt_viewer.canvas.native
    viewer.window._qt_window.activateWindow()
    random = np.random.default_rng(0)

    def click() -> None:
        camera, middle = viewer.scene.camera, np.array([canvas.height(), canvas.width()]) / 2
        centre = review.session.now.footprint(int(random.integers(ROIS))).centre
        y, x = np.rint((centre - camera.center[-2:]) * camera.zoom + middle).astype(int).tolist()
        QTest.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=QPoint(x, y))

    harness.print_row("action", "median, ms", "95th percentile, ms", "median before painting, ms")
    for name, act in {
        "select by key": lambda: QTest.keyClick(canvas, "n"),
        "select by click": click,
        "decide": lambda: QTest.keyClick(canvas, "ar"[random.integers(2)]),
    }.items():
        seconds, seen = [], set()
        for _ in range(PRESSES):
            QTest.qWait(300)
            start = time.perf_counter()
            act()
            acted = time.perf_counter()
            QApplication.processEvents()
            QApplication.processEvents()
            seconds.append((time.perf_counter() - start, acted - start))
            seen.add(review.session.current)
        if len(seen) < 0.8 * PRESSES:
            raise SystemExit(f"{name} reached only {len(seen)} ROIs, so its time means nothing.")
        (median, unpainted), (slow, _) = np.rint(1000 * np.percentile(seconds, [50, 95], axis=0)).astype(int)
        harness.print_row(name, median, slow, unpainted)
    viewer.close()


if __name__ == "__main__":
    main()
