"""The Python call behind `fetch`."""

import datetime as dt
import logging
import os
from pathlib import Path

import pandas as pd

from windbid.api.loading import Overrides
from windbid.api.times import as_day
from windbid.errors import Fault, InputError
from windbid.models.case.loading import CaseLike, load_case, read_toml
from windbid.models.case.operating import IDLE_PLANT
from windbid.models.case.overrides import with_overrides
from windbid.models.case.schema import Case

log = logging.getLogger(__name__)


def fetch(case: CaseLike, *, since: dt.date | str | None = None, overrides: Overrides = None) -> pd.DataFrame:
    """Bring the file of every `[[feed]]` up to date, from the day `since` or else from where it stands.

    Returns a row for each feed: `file`, `status` (`ok`, `incomplete` or `failed`), the rows `added` and
    `revised`, the `newest` time that has a value, and the `reason` for a fault. A feed that fails raises
    nothing, and stops no other.
    """
    from windbid.feeds.fetching import fetch_feeds

    loaded, now = _with_feeds(case, overrides), dt.datetime.now(dt.UTC)
    if not loaded.feed:
        raise InputError(Fault(str(loaded.file or "the case"), "has no [[feed]] table to fetch"))
    first = None if since is None else as_day(since, "since")
    if first is not None and not dt.date(1970, 1, 2) <= first <= now.date() + dt.timedelta(days=1):
        raise InputError(Fault("since", f"is {first}, but must lie between 1970 and tomorrow"))
    fetched = fetch_feeds(loaded.feed, loaded.folder, now, first)
    for each in fetched:
        if each.reason or each.newest is None:
            log.warning("%s: %s", each.file, each.reason or "the service has no data for it")
    return pd.DataFrame(map(vars, fetched))


def _with_feeds(case: CaseLike, overrides: Overrides) -> Case:
    """The feeds may be fetched before the rest of a case file is written."""
    try:
        return load_case(case, overrides)
    except InputError as error:
        if not isinstance(case, str | os.PathLike):
            raise
        file = Path(case) / "case.toml" if Path(case).is_dir() else Path(case)
        try:
            feeds = with_overrides(read_toml(file), overrides or {}, [])["feed"]
            loaded = load_case(IDLE_PLANT | {"delivery": {"periods": 1}, "feed": feeds}, folder=file.parent)
        except (InputError, KeyError):
            raise error from None
        log.warning("the feeds are fetched, but the rest of the case has faults; `windbid check` lists them")
        return loaded
