"""A module that has moved can still be imported under its released name."""

from importlib import import_module

import pytest

from windbid.moved import MOVED


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_name_gives_the_same_classes_and_calls(old, new):
    former, present = import_module(f"windbid.{old}"), import_module(f"windbid.{new}")
    own = [
        name for name, value in vars(present).items() if getattr(value, "__module__", "") == present.__name__
    ]
    assert own
    assert [getattr(former, name) for name in own] == [getattr(present, name) for name in own]
    assert present.__spec__.name == f"windbid.{new}"


def test_a_name_that_never_existed_is_still_an_import_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("windbid.models.no_such_module")
    with pytest.raises(ImportError):
        from windbid.models.formulation import no_such_call  # noqa: F401
