import shutil
import subprocess
import sys
import zipfile

import windbid

from support import ROOT

SOURCES = ("series", "uncertainty", "models", "scenario_creators", "runners", "cluster", "reports", "windbid")


def test_the_wheel_holds_every_source_file_and_nothing_but_windbid(tmp_path):
    expected = set()
    for name in SOURCES:
        folder = shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
        inside = [path.relative_to(tmp_path).as_posix() for path in folder.rglob("*") if path.is_file()]
        expected |= {path if name == "windbid" else f"windbid/{path}" for path in inside}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=tmp_path, check=True)
    with zipfile.ZipFile(next((tmp_path / "dist").glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_every_public_name_loads_and_is_documented():
    assert [name for name in windbid.__all__ if not getattr(windbid, name).__doc__] == []
