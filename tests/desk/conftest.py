import pytest

from feed_server import serving


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("ENTSOE_TOKEN", "s3cret/t0ken")
    monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)
    monkeypatch.setattr("windbid.feeds.client.PAUSES_SECONDS", (0.01, 0.01))
    with serving() as server:
        yield server
