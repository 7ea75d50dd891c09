import pytest

from windbid.cluster.pool import open_pool


@pytest.fixture(scope="session")
def client():
    """A real scheduler with two worker processes."""
    with open_pool(workers=2) as pool:
        pool.tend(2)
        pool.client.wait_for_workers(2, timeout=300)
        yield pool.client
