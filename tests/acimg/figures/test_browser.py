"""Pages in a real browser, with real clicks."""

import os
import shutil

import numpy as np
import pytest

import acimg
from truth import cells

INKED = """canvas => {
    const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data, tops = [];
    for (let x = 0; x < canvas.width; x++) {
        const inked = (y) => data[4 * (y * canvas.width + x) + 3] && data[4 * (y * canvas.width + x)] < 60;
        let y = 8;
        while (y < canvas.height && !inked(y)) y++;
        tops.push(y);
    }
    return tops;
}"""


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("these tests need chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver, driver.chromium.launch(executable_path=program) as launched:
        yield launched


@pytest.fixture
def page(browser):
    made, errors = browser.new_page(viewport={"width": 1440, "height": 900}, offline=True), []
    made.on("pageerror", lambda error: errors.append(error))
    yield made
    made.close()
    assert not errors


def shown(page, report):
    page.goto(report.as_uri())
    page.wait_for_selector(".gallery .chosen")


def test_a_click_shows_an_rois_close_ups_trace_events_and_reason(page, clean):
    shown(page, clean.report)
    roi = cells(clean).snr.nlargest(3).index[-1]
    outline = page.locator(f'path[data-row="{roi}"]')
    outline.click()
    events, panel = (clean.events.roi == roi).sum(), page.locator(".roi")
    assert panel.locator("h3").inner_text() == f"ROI {roi}: cell"
    assert clean.rois.reason[roi] in panel.locator(".facts").inner_text()
    assert f"with {events} clear event" in panel.locator("[data-trace=dff]").inner_text()
    tops = np.array(panel.locator("[data-trace=dff] canvas").evaluate(INKED))
    peak = (tops.argmin() - 46) / (len(tops) - 50) * clean.dff.sizes["time"]
    assert clean.dff.sel(roi=roi)[round(peak) - 3 : round(peak) + 4].max() == clean.dff.sel(roi=roi).max()
    assert panel.locator("[data-image]").count() == 3

    (button := page.locator(".gallery").last.locator("button").first).click()
    rejected = int(button.inner_text())
    assert not clean.rois.accepted[rejected]
    assert clean.rois.reason[rejected] in panel.locator(".facts").inner_text()
    page.locator("input[value=s0]").uncheck()
    assert not outline.is_visible()


def test_a_page_says_when_its_session_has_changed(page, folder, clean, tmp_path):
    other = shutil.copytree(folder, tmp_path / "an other #2.acimg")
    report = acimg.track([folder, other], tmp_path / "tracks").report
    for notices in (0, 1):
        page.goto(report.as_uri())
        assert page.locator("p.warnings:visible").count() == notices
        with acimg.curate(other) as curation:
            curation.reject(cells(clean).index[0])
    assert "an other #2" in page.locator("p.warnings:visible").inner_text()
