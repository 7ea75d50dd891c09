"""The design's rules: imports point one way, and only a part knows its own kind."""

import ast
import graphlib
import re
import tomllib

import matplotlib as mpl
import pytest

from windbid.models.case.registry import built_in_parts

from support import ROOT

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]
MODULES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): path
    for package, folder in SETTINGS["setuptools"]["package-dir"].items()
    for path in (ROOT / folder).rglob("*.py")
}
# Every case has these, so runners and reports may ask for them.
CORE_MARKETS = {"day_ahead", "intraday", "auction", "balancing", "risk"}
KINDS = {kind.KIND for kind in built_in_parts()} - CORE_MARKETS


def run_time_imports(node):
    """Those inside functions too, but not those for type checkers."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        for alias in node.names:
            yield name if (name := f"{node.module}.{alias.name}") in MODULES else node.module
    for child in ast.iter_child_nodes(node):
        yield from run_time_imports(child)


@pytest.fixture(scope="module")
def trees():
    return {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in MODULES.items()}


@pytest.fixture(scope="module")
def imports(trees):
    return {name: set(run_time_imports(tree)) & set(MODULES) for name, tree in trees.items()}


def test_no_import_circle_at_run_time(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(MODULES)


def test_imports_point_down_the_layers(imports):
    layers = SETTINGS["importlinter"]["contracts"][0]["layers"]
    depth = {name: k for k, layer in enumerate(layers) for name in layer.split(" | ")}
    top = {name: ".".join(name.split(".")[:2]) for name in MODULES}
    assert set(top.values()) - set(depth) == {"windbid", "windbid.__main__"}
    pairs = {(top[name], top[other]) for name, others in imports.items() for other in others}
    assert {(a, b) for a, b in pairs if a != b and {a, b} <= set(depth) and depth[a] >= depth[b]} == set()


def kinds_named(tree):
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Attribute)
            and node.attr in KINDS
            and "case" in ast.unparse(node.value).lower()
        ):
            yield ast.unparse(node)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            if (
                re.fullmatch(rf"({'|'.join(KINDS)})(\.[\w.*]*)?", node.value)
                and node.value not in mpl.rcParams
            ):
                yield node.value
        elif isinstance(node, ast.ImportFrom) and re.search(
            r"models\.(assets|site\.(grid|network)|markets\.reserve)", node.module or ""
        ):
            yield node.module


def test_no_runner_or_report_names_a_kind_of_part(trees):
    general = ("runners", "reports", "cluster", "api", "cli")
    found = {
        name: list(kinds_named(tree))
        for name, tree in trees.items()
        if name.startswith(tuple(f"windbid.{x}" for x in general))
    }
    assert len(found) > 50
    assert {name: named for name, named in found.items() if named} == {}
    assert len(list(kinds_named(ast.parse("problem.case.battery; schedule['reserve.held_mw']")))) == 2
