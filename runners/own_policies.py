"""Users' own policies: finding them by name, checking them, and telling one from another."""

import hashlib
import inspect
import re
import runpy
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from windbid.entry_points import load_target
from windbid.errors import Fault, InputError
from windbid.runners.policy import Policy

PolicyLike = Policy | type[Policy] | str | Path
"""A policy, its class, `FILE.py`, `FILE.py:CLASS` or `MODULE:CLASS`."""

_BUILT_IN = ("stochastic", "point_forecast", "curtailed_forecast", "perfect_foresight")


def own_policies(given: Iterable[PolicyLike]) -> list[Policy]:
    """The policies that these stand for. A file alone stands for all that it defines."""
    found = [each for one in given for each in (_named(str(one)) if isinstance(one, str | Path) else [one])]
    policies = [each() if isinstance(each, type) else each for each in found]
    names = list(_BUILT_IN)
    for policy in policies:
        kind = type(policy).__name__
        if not isinstance(policy, Policy):
            raise InputError(Fault("policy", f"{kind} is not a subclass of windbid.extend.Policy"))
        if policy.name in names or not re.fullmatch(r"\w[\w.-]*", str(policy.name)):
            raise InputError(
                Fault("policy", f'{kind} needs one word of its own as its name, as in NAME = "mine"')
            )
        if policy.SEES_THE_DAY:
            raise InputError(Fault("policy", f"{kind} sets SEES_THE_DAY, which only perfect_foresight may"))
        names.append(policy.name)
    return policies


def _named(target: str) -> list[Any]:
    path, _, name = target.rpartition(":") if re.search(r":\w+$", target) else (target, "", "")
    try:
        if not path.endswith(".py"):
            return [load_target(target)]
        # Under a name that no module has, so that its classes travel to workers by value.
        defined = runpy.run_path(path, run_name="<policy>")
    except Exception as error:
        raise InputError(
            Fault("policy", f"`{target}` cannot be loaded: {type(error).__name__}: {error}")
        ) from error
    classes = [
        kind
        for key, kind in defined.items()
        if isinstance(kind, type)
        and issubclass(kind, Policy)
        and kind.__module__ == "<policy>"
        and name in ("", key)
    ]
    if not classes:
        raise InputError(Fault("policy", f"{path} defines no subclass of Policy{name and f' called {name}'}"))
    return classes


def policy_key(policy: Policy) -> list[Any]:
    """Plain data that changes with its name, its settings or its code, so that stored days are not reused."""
    digest = hashlib.sha256()
    for kind in (kind for kind in type(policy).__mro__ if kind not in (Policy, object)):
        for name, member in sorted(vars(kind).items()):
            if inspect.isfunction(member):
                # The whole file, since a method may call the functions beside it.
                code, file = member.__code__, Path(member.__code__.co_filename)
                plain = [x for x in code.co_consts if not inspect.iscode(x)]
                digest.update(file.read_bytes() if file.is_file() else code.co_code + repr(plain).encode())
            elif isinstance(member, str | float | int | tuple | list | dict) and not name.startswith("__"):
                digest.update(repr((name, member)).encode())
    return [policy.name, digest.hexdigest()[:32], [[k, _in_full(x)] for k, x in sorted(vars(policy).items())]]


def _in_full(setting: Any) -> str:
    """`repr` leaves out the middle of a long array or table."""
    whole = setting.to_csv() if hasattr(setting, "to_csv") else getattr(setting, "tolist", lambda: setting)()
    return hashlib.sha256(repr(whole).encode()).hexdigest()[:32]
