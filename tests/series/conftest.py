import itertools

import pytest


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a new file, and gives its path."""
    numbers = itertools.count(1)

    def save(content, encoding="utf-8"):
        path = tmp_path / f"export{next(numbers)}.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save
