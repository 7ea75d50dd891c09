"""Requests to a service: with a time-out, a few retries and a cap on the reply, and never showing a key."""

import datetime as dt
import email.utils
import ipaddress
import json
import logging
import math
import os
import re
import tempfile
import threading
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, quote_plus, urlsplit

import httpx

from windbid.errors import InputError
from windbid.feeds.service import FeedError, Reading, Service
from windbid.feeds.spec import Feed
from windbid.version import __version__

MAX_REPLY_BYTES = 50_000_000
PAUSES_SECONDS = (1.0, 2.0, 4.0)
"""Before each retry, unless the service names a time."""
LONGEST_PAUSE_SECONDS = 65.0
"""A longer `Retry-After` ends the fetch, and no request is made before it has passed."""

_BUSY = (429, 500, 502, 503, 504)
_REASON = re.compile(r'<text>([^<]*)|"(?:reason|[Mm]essage|title|detail)" *: *"([^"]*)')
_TAGS = re.compile(r"<[^<>]*>")
# The reader's caches are not made for threads, and feeds are fetched side by side.
_ONE_READER = threading.Lock()


class Busy(FeedError):
    """The service asked us to come back later."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


@dataclass(frozen=True)
class Reply:
    """A service's answer, read whole."""

    status: int
    content: bytes

    @property
    def is_empty(self) -> bool:
        """It has no body, or a status that the request allowed for "no data"."""
        return self.status != 200 or not self.content.strip()

    def json(self) -> Any:
        """The parsed body. A FeedError if it is cut short."""
        try:
            return json.loads(self.content)
        except (ValueError, RecursionError) as error:
            raise FeedError(f"the reply is cut short, or is not JSON ({error})") from None

    def readings(self, column: str, **options: Any) -> list[Reading]:
        """A column of the reply, in any format that `windbid.read` takes, and with its options."""
        from windbid.series.reader import read_series

        if self.is_empty:
            return []
        with tempfile.TemporaryDirectory() as folder, _ONE_READER:
            (path := Path(folder) / "reply").write_bytes(self.content)
            try:
                series = read_series(path, column, **options)
            except InputError as error:
                raise FeedError(str(error).replace(str(path), "the reply")) from None
        return [Reading(time, value) for time, value in zip(series.index, series.tolist(), strict=True)]


class Client:
    """One feed's connection to its service. Use it as a context manager."""

    def __init__(self, feed: Feed, service: Service, now: dt.datetime, until: float = math.inf) -> None:
        """`until` is the `time.monotonic()` at which it gives up."""
        self.now = now
        """The time of fetching."""
        self.key = os.environ.get(service.KEY_VARIABLE or "", "").strip() or None
        """The service's key, if its environment variable is set."""
        self._feed, self._url, self._until = feed, service.URL, until
        self._is_local = _is_loopback(feed.base_url or service.URL)

    def __enter__(self) -> Self:
        # httpx logs each address in full, and some services take their key as a parameter.
        logging.getLogger("httpx").addFilter(self._hide_key)
        agent = {"User-Agent": f"windbid/{__version__}"}
        self._http = httpx.Client(headers=agent, trust_env=not self._is_local)
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()
        logging.getLogger("httpx").removeFilter(self._hide_key)

    def _hide_key(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = self.without_key(record.getMessage()), ()
        return True

    def without_key(self, text: str) -> str:
        """The text with the key blanked out, in case a reply or an error repeats it."""
        for spelling in (self.key, quote(self.key, safe=""), quote_plus(self.key)) if self.key else ():
            text = text.replace(spelling, "***")
        return text

    def get(
        self,
        path: str,
        params: Mapping[str, Any] | None = None,
        *,
        headers: Mapping[str, str] | None = None,
        host: str | None = None,
        no_data: Collection[int] = (),
    ) -> Reply:
        """GET `path` from the service, or from another `host` of it, with the feed's `params` added.

        `no_data` are the statuses by which the service says that it has nothing. Any other failure is a
        FeedError. Redirects are not followed, since they would take the key elsewhere.
        """
        base = self._feed.base_url or host or self._url
        if self.key and not (base.startswith("https://") or self._is_local):
            raise FeedError(f"{base} does not use https, so the key is not sent to it")
        query = {**(params or {}), **self._feed.params}
        for pause in (*PAUSES_SECONDS, None):
            asked = None
            try:
                reply, asked = self._request(base + path, query, headers)
            except httpx.TimeoutException:
                raise FeedError(f"{base} did not answer in time") from None
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                is_cut = isinstance(error, httpx.RemoteProtocolError | httpx.ReadError | httpx.DecodingError)
                what = "sent a reply that was cut short" if is_cut else "cannot be reached"
                trouble = f"{base} {what}: {self.without_key(str(error))}"
            else:
                if reply.status in (200, 204, *no_data):
                    return reply
                trouble = f"{base} answered {reply.status}{self._explanation(reply)}"
                if reply.status not in _BUSY:
                    break
            wait = max(pause or 0.0, asked or 0.0)
            if pause is None or wait > min(LONGEST_PAUSE_SECONDS, self._until - time.monotonic()):
                if asked:
                    raise Busy(f"{trouble}; it asks for a pause of {asked:.0f} s", asked)
                break
            time.sleep(wait)
        raise FeedError(trouble)

    def _request(
        self, url: str, query: Mapping[str, Any], headers: Mapping[str, str] | None
    ) -> tuple[Reply, float | None]:
        """The reply, and the seconds of its `Retry-After`."""
        started = time.monotonic()
        seconds = min(self._feed.timeout_seconds, self._until - started)
        if seconds <= 0:
            raise FeedError("the time for fetching ran out")
        content = bytearray()
        with self._http.stream("GET", url, params=query, headers=headers, timeout=seconds) as response:
            for chunk in response.iter_bytes():
                content += chunk
                if len(content) > MAX_REPLY_BYTES:
                    raise FeedError(f"the reply is larger than the limit of {MAX_REPLY_BYTES / 1e6:g} MB")
                # httpx's time-out is for each chunk, which a trickle never reaches.
                if time.monotonic() - started > seconds:
                    raise httpx.ReadTimeout("the reply trickles")
        return Reply(response.status_code, bytes(content)), _retry_after(response.headers.get("Retry-After"))

    def _explanation(self, reply: Reply) -> str:
        text = self.without_key(reply.content[:100_000].decode(errors="replace"))
        found = _REASON.search(text)
        words = " ".join((found[found.lastindex or 0] if found else _TAGS.sub(" ", text)).split())
        return f": {words[:200]}" if words else ""


def _retry_after(header: str | None) -> float | None:
    """It holds seconds, or a date."""
    if header is None:
        return None
    try:
        seconds = float(header)
    except ValueError:
        try:
            seconds = email.utils.parsedate_to_datetime(header).timestamp() - time.time()
        except ValueError:
            return None
    return min(max(seconds, 0.0), 86_400.0) if math.isfinite(seconds) else None


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
