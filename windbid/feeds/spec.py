"""The `[[feed]]` table: one series of a service, and the file that keeps it."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from windbid.feeds.registry import BUILT_IN, service_for
from windbid.schema import Strict

_Text = Annotated[str, Field(min_length=1)]


class Feed(Strict):
    """One `[[feed]]` table, as a service's `readings` gets it."""

    file: _Text
    """A CSV file of `time_utc,value,issued`, which `fetch` adds to."""
    service: _Text
    dataset: _Text
    area: _Text | None = None
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    archive: _Text | None = None
    """Where a weather service's past forecasts come from."""
    base_url: str | None = None
    """Replaces the scheme and the host of the service's address."""
    params: dict[str, str | int | float] = Field(default_factory=dict)
    """Further parameters of each request."""
    where: dict[str, str] = Field(default_factory=dict)
    """Keeps only the rows of a reply that have these values."""
    history_days: int = Field(default=90, ge=0, le=20_000)
    """How far back the first fetch goes."""
    every_minutes: float = Field(default=15, gt=0)
    """How often `run` fetches it."""
    stale_hours: float = Field(default=36, gt=0)
    """It needs attention once its newest value lies this far back."""
    timeout_seconds: float = Field(default=60, gt=0, le=3600)

    @field_validator("base_url")
    @classmethod
    def _only_scheme_and_host(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = urlsplit(url)
        has_more = parts.path.strip("/") or parts.query or parts.username or parts.port == 0
        if parts.scheme not in ("http", "https") or not parts.hostname or has_more:
            raise ValueError('must be only a scheme and a host, such as "http://127.0.0.1:8000"')
        return url.rstrip("/")

    @model_validator(mode="after")
    def _known_to_its_service(self) -> Self:
        # A user's own service is checked when it is fetched, so that the case solves where it is not loaded.
        if self.service in BUILT_IN and (problems := list(service_for(self.service).problems(self))):
            raise ValueError("; ".join(problems))
        return self
