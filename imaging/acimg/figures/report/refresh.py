"""Keep a result's report in step with its curation."""

from pathlib import Path

from acimg.base.errors import AcimgError
from acimg.pipeline.curation.curated import curated
from acimg.pipeline.sessions import with_duplicates
from acimg.store.curation_log import Log
from acimg.store.manifest import report_stamp
from acimg.store.results import read_stored
from acimg.store.stage_files import open_store


def refresh_report(folder: Path) -> str:
    """Write the report again if the log has changed since. Returns a message if that cannot be done."""
    try:
        if report_stamp(folder) != Log(folder).stamp:
            from acimg.figures.batch.page import follow_result
            from acimg.figures.report.page import render_report

            page = render_report(stored := with_duplicates(curated(read_stored(folder))))
            with open_store(folder) as store:
                store.replace_report(stored, page)
            follow_result(stored)
    except AcimgError as error:
        return f"The report does not show the latest decisions. {str(error).split('. ')[0]}."
    return ""
