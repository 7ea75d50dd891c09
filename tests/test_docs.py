"""A page's `sh` and `python` blocks run in order in an empty folder, and its references hold."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from typing import get_args

import nbformat
import pytest
from nbclient import NotebookClient
from pydantic import BaseModel

import windbid
from windbid.models.formulation.model import build

from portfolios import reference
from support import ROOT, needs_mpi, warm_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


@needs_mpi
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh", "python")], ids=lambda page: page.name
)
def test_commands_and_snippets_run(page, tmp_path):
    # The README's commands start from cold, as do those that mpiexec starts.
    python = [sys.executable] if page.name == "README.md" else warm_python()
    function = f'windbid() {{ {shlex.join([*python, shutil.which("windbid")])} "$@"; }}\n'
    for language, text in blocks(page, "sh", "python"):
        command = (
            ["bash", "-euo", "pipefail", "-c", function + text] if language == "sh" else [*python, "-c", text]
        )
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600, check=False)
        assert done.returncode == 0, f"{text}\n{done.stderr}"


def test_the_notebook_runs_and_prints_what_it_shows(tmp_path):
    def printed(book):
        outputs = [output for cell in book.cells for output in cell.get("outputs", ())]
        return "".join(output.text for output in outputs if output.get("name") == "stdout")

    book = nbformat.read(ROOT / "docs" / "notebook.ipynb", as_version=4)
    shown = printed(book)
    NotebookClient(book, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert printed(book) == shown != ""


def test_the_reference_of_calls_is_that_of_the_code():
    written = runpy.run_path(ROOT / "docs" / "site" / "reference.py")["text"]()
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == written, "run `make docs`"


def test_the_site_builds_with_every_page_and_typeset_equations(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stderr
    assert [page.name for page in PAGES[1:] if not (tmp_path / f"{page.stem}.html").exists()] == []
    assert "<math" in (tmp_path / "model.html").read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere_and_fragments_are_toml(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    for _, text in blocks(page, "toml"):
        tomllib.loads(text)


def schema_keys(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from schema_keys(field.annotation)
    for inner in get_args(annotation):
        yield from schema_keys(inner)


def test_every_case_key_is_documented():
    text = "".join(
        (ROOT / "docs" / name).read_text(encoding="utf-8")
        for name in ("case.md", "scenarios.md", "data.md", "feeds.md", "desk.md", "balancing.md")
    )
    assert {key for key in schema_keys(windbid.Case) if not re.search(rf"[`\[.]{key}\b", text)} == set()


@pytest.mark.parametrize("name", ["mixed", "drx-customers"])
def test_every_constraint_is_documented(name):
    text = (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    rules = build(windbid.check(reference(name)[0]).problem).constraints
    names = {re.sub(r"^plan_|_to_.*", "", re.sub(r"\d+", "k", rule.rpartition(".")[2])) for rule in rules}
    assert {name for name in names if f"`{name.removesuffix('_k')}" not in text} == set()
