"""Every public name is deliberate, documented with an example, and listed in the reference."""

import inspect
import pathlib
import pickle

import pytest

import jaxboot as jb

REFERENCE = (pathlib.Path(__file__).parent.parent / "docs" / "reference.md").read_text(encoding="utf-8")
MODULES = [jb, *(value for name in jb.__all__ if inspect.ismodule(value := getattr(jb, name)))]
HOST_ONLY = {"nan_policy", "by", "progress", "checkpoint", "devices", "target_se"}


def exports(module):
    values = {name: getattr(module, name) for name in module.__all__}
    return {name: value for name, value in values.items() if callable(value)}


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_exports_have_examples_and_a_line_in_the_reference(module):
    section = REFERENCE.split(f"## `{module.__name__}`\n")[1].split("\n## ")[0]
    assert [name for name, value in exports(module).items() if ">>>" not in (value.__doc__ or "")] == []
    assert [name for name in exports(module) if f"`{name}`" not in section] == []


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_no_name_is_public_by_accident(module):
    assert [name for name in vars(module) if not name.startswith("_") and name not in module.__all__] == []


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_no_member_is_public_by_accident(module):
    rows = [line.split("|")[1:3] for line in REFERENCE.split("## Members\n")[1].split("\n## ")[0].splitlines()]
    for value in exports(module).values():
        kind = value if inspect.isclass(value) else type(value)
        own = [base for base in kind.__mro__ if base.__module__.startswith("jaxboot")]
        listed = "".join(row[1] for row in rows if row and any(f"`{base.__name__}`" in row[0] for base in own))
        fields = {*getattr(kind, "__dataclass_fields__", ()), *getattr(kind, "__members__", ())}
        fields.update(kind._fields if issubclass(kind, tuple) else ())
        members = {name for base in own for name in vars(base) if not name.startswith("_")} - fields
        assert [name for name in members if f"`{name}`" not in listed] == [], kind


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_exports_report_a_public_module(module):
    named = [value for value in exports(module).values() if inspect.isclass(value) or inspect.isfunction(value)]
    assert [value for value in named if "._" in value.__module__] == []
    assert [value for value in named if pickle.loads(pickle.dumps(value)) is not value] == []


def test_the_faces_take_the_same_arguments():
    for name, function in exports(jb.core).items():
        if inspect.isfunction(function):
            core, host = (inspect.signature(f).parameters for f in (function, getattr(jb, name)))
            assert list(core) == [argument for argument in host if argument not in HOST_ONLY], name
            assert all(core[a].default == host[a].default for a in core if a != "key"), name
