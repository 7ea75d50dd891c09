"""Settings for the whole run."""

import gc


def pytest_collection_finish():
    """All that was imported lives to the end, so the collector need not go through it again and again."""
    gc.freeze()
    gc.set_threshold(50_000)
