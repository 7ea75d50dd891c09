"""Write docs/api.md from the code, so that the reference can be read in the repository too."""

import ast
import inspect
import textwrap
from functools import cached_property
from pathlib import Path

import windbid

PAGE = Path(__file__).parents[1] / "api.md"
INTRODUCTION = """<!-- `make docs` writes this page from the docstrings. Edit those instead. -->

# Python calls

This page lists every public call with its arguments. [Python](python.md) shows how they are used. An argument
with the name of a command's flag means the same, and `windbid COMMAND --help` explains it. Most calls share
these:

| Argument | Meaning |
| --- | --- |
| `case` | A `CaseLike`: the path of a case file, a dictionary with the same keys, or a `Case` |
| `overrides` | Keys to change for this call only, such as `{"risk.weight": 0.5}` |
| `out` | Where to write. Without it, nothing is written |
| `report` | Whether to write `report.html` too |
| `gap`, `time_limit` | A solve stops at this proven share of the objective, or after so many seconds |
| `workers`, `scheduler`, `cluster` | [Where the solves run](clusters.md) |
"""
_WIDTH = 80
# What the manual names is promised, and the rest of a case is the model's own business.
_ONLY = {"Case": ("file", "folder", "document")}


def signature(name, function):
    """From the source, where the types still have their short names."""
    definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    given = definition.args

    def written(argument, default):
        text = f"{argument.arg}: {annotation(argument.annotation)}"
        return text if default is None else f"{text} = {ast.unparse(default)}"

    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults
    arguments = [written(*pair) for pair in zip(given.args, defaults, strict=True)]
    if given.kwonlyargs:
        arguments += ["*", *map(written, given.kwonlyargs, given.kw_defaults)]
    end = f") -> {annotation(definition.returns)}"
    line = f"{name}({', '.join(arguments)}{end}"
    return line if len(line) <= _WIDTH else "\n".join([f"{name}(", *(f"    {x}," for x in arguments), end])


def annotation(node):
    return node.value if isinstance(node, ast.Constant) and node.value else ast.unparse(node)


def members(kind):
    """The table of what a class documents."""
    rows = []
    for name, member in {
        k: x
        for base in kind.__mro__[::-1]
        if base.__module__.startswith("windbid.")
        for k, x in vars(base).items()
    }.items():
        is_call = inspect.isfunction(member)
        is_public = name in _ONLY.get(kind.__name__, [name]) and name[0] != "_"
        if is_public and (is_call or isinstance(member, property | cached_property)) and member.__doc__:
            rows.append(f"| `{name}{'()' * is_call}` | {' '.join(member.__doc__.split())} |")
    return ["\n".join(["| Member | Meaning |", "| --- | --- |", *rows])] if rows else []


def text():
    public = {name: getattr(windbid, name) for name in sorted(windbid.__all__)}
    blocks = [INTRODUCTION.strip(), "## Calls"]
    for name, call in public.items():
        if inspect.isfunction(call):
            blocks += [
                f"### {name}",
                f"```py\n{signature(f'windbid.{name}', call)}\n```",
                inspect.getdoc(call),
            ]
    classes = {name: kind for name, kind in public.items() if inspect.isclass(kind)}
    errors = {name: kind for name, kind in classes.items() if issubclass(kind, Exception)}
    blocks.append("## Classes")
    for name, kind in classes.items():
        if name not in errors:
            blocks += [f"### {name}", inspect.getdoc(kind), *members(kind)]
    rows = [f"| `{name}` | {inspect.getdoc(kind)} |" for name, kind in errors.items()]
    blocks += ["## Errors", "\n".join(["| Error | Meaning |", "| --- | --- |", *rows])]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
