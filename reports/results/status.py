"""A status as the call returns it, with its page."""

from dataclasses import dataclass

from windbid.reports.html import Page
from windbid.reports.html.status import status_page
from windbid.reports.results.notebook import Shown
from windbid.reports.tables.status import StatusTables


@dataclass(frozen=True, eq=False, repr=False)
class Status(StatusTables, Shown):
    """What `status` returns. `attention` lists what someone should look at."""

    def page(self) -> Page:
        """What its page is written from."""
        return status_page(self)
