import base64
import io
import re
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from PIL import Image

import acimg
from acimg.figures.svg_plots import Plot
from truth import centroid


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def test_the_page_needs_no_other_file(clean):
    page = Page(clean.report)
    links = [
        value for _, attributes in page.tags for name, value in attributes.items() if name in ("src", "href")
    ]
    assert all(link.startswith("data:") for link in links)
    pictures = [
        Image.open(io.BytesIO(base64.b64decode(link.split(",")[1]))) for link in links if "png" in link[:20]
    ]
    charts = [
        ElementTree.fromstring(base64.b64decode(link.split(",")[1])) for link in links if "svg" in link[:20]
    ]
    assert (len(pictures), len(charts)) == (4, 6)
    assert sum("Time (s)" in chart.itertext() for chart in charts) == 5
    assert all(np.asarray(picture).std() > 10 for picture in pictures)


def test_a_thinned_line_keeps_its_peaks_its_gaps_and_its_place_on_the_axes():
    plot, values = Plot(10, 20, 100, 50, (0, 10_000), (0, 10)), np.zeros(10_000)
    values[2501] = 8
    plot.line(np.arange(10_000.0), values, np.array([5000]), "black", 1)
    first, second = (
        np.array(part.split(), float).reshape(-1, 2) / 10 for part in plot.paths[0][0].split("M")[1:]
    )
    assert len(first) + len(second) <= 400
    assert first[first[:, 1].argmin()].tolist() == [35, 30]
    assert (second[0].tolist(), plot.y_ticks) == ([60, 70], [(70, "0"), (45, "5"), (20, "10")])


def test_outlines_and_scale_bar_are_in_place(clean):
    page = Page(clean.report)
    paths = sorted(page.all("path"), key=lambda path: int(path["data-row"]))
    for path, (_, roi) in zip(paths, clean.rois.iterrows(), strict=True):
        assert (path["class"] in ("s0", "s1")) == roi.accepted
        points = np.array(re.findall(r"([\d.]+) ([\d.]+)", max(path["d"].split("Z"), key=len)), float)
        np.testing.assert_allclose(centroid(points), [roi.x + 0.5, roi.y + 0.5], atol=1.5)
    assert "20 µm" in page.text
    np.testing.assert_allclose(float(page.all("rect")[0]["width"]), 20 / 1.3, rtol=1e-4)


def test_the_verdict_follows_bleaching_and_the_mean_before_registration_is_kept(simulation, clean, tmp_path):
    assert "A good session" in Page(clean.report).text
    faded = (simulation.movie - clean.settings["dark_level"]["value"]) * np.linspace(1, 0.4, 600)[
        :, None, None
    ]
    result = acimg.process(faded, tmp_path, fs=10, pixel_size=1.3, dark_level=0)
    loss = float(
        re.search(r"Do not use these numbers yet.*?([\d.]+)% bleaching", Page(result.report).text)[1]
    )
    assert loss == pytest.approx(57, abs=6)
    np.testing.assert_allclose(
        result._stored.planes[0].registration.unmoved_mean, faded.mean(axis=0), rtol=1e-3
    )


def test_methods_state_the_values_used(movie_file, tmp_path):
    text = Page(acimg.process(movie_file, tmp_path, preset="classic", tau=1.25).report).text
    for phrase in (
        "600 frames of 80 × 96 pixels at 10 Hz",
        "σ = 170 µm",
        "Fc = F − 0.7·Fnp",
        "sliding minimum over 42 s",
        "τ = 1.25 s",
    ):
        assert phrase in text


def test_warnings_come_first_and_names_stay_text(simulation, tmp_path):
    name = "<img src=x onerror=alert(1)> {{ 7 }} & $x$.tif"
    if sys.platform == "win32":  # which allows no < or > in a name
        name = "&lt;img src=x onerror=alert(1)&gt; {{ 7 }} & $x$.tif"
    tifffile.imwrite(tmp_path / name, simulation.movie[:60])
    page = Page(acimg.process(tmp_path / name, pixel_size=1.3).report)
    assert name in page.text
    assert not any("onerror" in attributes for _, attributes in page.tags)
    assert (
        page.text.index("30 Hz is assumed")
        < page.text.index("duration, min:s")
        < page.text.index("30 Hz (assumed)")
    )
