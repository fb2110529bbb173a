"""Write a batch's page and table, and keep them in step with its results."""

import contextlib
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from acimg.base.errors import AcimgError
from acimg.figures.batch.summary import DONE, described, recordings_by_code, row_findings, summary_table
from acimg.figures.pages import render
from acimg.store.manifest import REPORT
from acimg.store.outputs import Output, open_output, read_record, record_name
from acimg.store.results import Stored

if TYPE_CHECKING:
    import pandas as pd

TABLE, PAGE = "summary.csv", "index.html"


def publish_batch(
    output: Output, root: str, rows: list[dict[str, Any]], skipped: list[str]
) -> "pd.DataFrame":
    """The folder's record keeps the rows, so that one can be renewed without reading the others."""
    table = summary_table(rows)
    links = ["./" + quote(f"{result}/{REPORT}", errors="surrogateescape") for result in table["result"]]
    shown = [
        own | {"thumbnail": row.get("thumbnail"), "link": link, "findings": row_findings(row)}
        for own, row, link in zip(table.to_dict("records"), rows, links, strict=True)
    ]
    page = render(
        "batch.html",
        title=Path(root).name or "Batch",
        rows=shown,
        codes=recordings_by_code(rows),
        skipped=skipped,
    )
    kept = [{n: v for n, v in row.items() if not isinstance(v, float) or math.isfinite(v)} for row in rows]
    output.publish({TABLE: table, PAGE: page}, [], {"root": root, "rows": kept, "skipped": skipped})
    return table


def follow_result(stored: Stored) -> None:
    """Renew this result's row in the batch that made it, if any. A batch that is running does so itself."""
    folder = stored.folder.absolute()
    for out in (parent for parent in folder.parents if os.path.exists(parent / record_name("batch"))):
        with contextlib.suppress(AcimgError), open_output(out, "batch", (TABLE, PAGE)) as output:
            record, result = read_record(out, "batch"), folder.relative_to(out).as_posix()
            for row in record.get("rows", ()):
                if row["status"] == DONE and row["result"] == result:
                    new = described(row["recording"], stored, (row["message"],))
                    rows = [new if own is row else own for own in record["rows"]]
                    publish_batch(output, record["root"], rows, record["skipped"])
