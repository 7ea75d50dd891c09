"""Helpers shared by the tests."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("WINDBID_DATA", ROOT.parent / "shared" / "data"))

needs_real_data = pytest.mark.skipif(not DATA.is_dir(), reason="set WINDBID_DATA to the real data")
