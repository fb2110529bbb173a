"""The page of a batch, with one row per recording."""

from typing import TYPE_CHECKING
from urllib.parse import quote

from acimg.figures.pages import render
from acimg.store.manifest import REPORT

if TYPE_CHECKING:
    import pandas as pd


def batch_page(title: str, table: "pd.DataFrame", thumbnails: list[str | None], skipped: list[str]) -> str:
    links = ["./" + quote(f"{result}/{REPORT}", errors="surrogateescape") for result in table["result"]]
    rows = [
        row | {"thumbnail": thumbnail, "link": link}
        for row, thumbnail, link in zip(table.to_dict("records"), thumbnails, links, strict=True)
    ]
    return render("batch.html", title=title, rows=rows, skipped=skipped)
