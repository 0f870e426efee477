"""Every public name is deliberate, and documented with an example."""

import inspect
import pathlib
import pickle
import subprocess
import sys

import pytest

import jaxboot as jb

MODULES = [jb, *(value for name in jb.__all__ if inspect.ismodule(value := getattr(jb, name)))]
HOST_ONLY = {"errors", "nan_policy", "by", "progress", "checkpoint", "devices", "target_se"}


def exports(module):
    values = {name: getattr(module, name) for name in module.__all__}
    return {name: value for name, value in values.items() if callable(value)}


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_exports_have_examples(module):
    assert [name for name, value in exports(module).items() if ">>>" not in (value.__doc__ or "")] == []


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_no_name_is_public_by_accident(module):
    assert [name for name in vars(module) if not name.startswith("_") and name not in module.__all__] == []


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_no_member_is_public_by_accident(module):
    """A member that is meant to be public has a docstring, or its class's docstring names it."""
    for value in exports(module).values():
        kind = value if inspect.isclass(value) else type(value)
        own = [base for base in kind.__mro__ if base.__module__.startswith("jaxboot")]
        described = "".join(base.__doc__ or "" for base in own)
        fields = {*getattr(kind, "__dataclass_fields__", ()), *getattr(kind, "__members__", ())}
        fields.update(kind._fields if issubclass(kind, tuple) else ())
        fields.update(name for base in own for name in inspect.get_annotations(base))
        members = [(name, member) for base in own for name, member in vars(base).items() if not name.startswith("_")]
        documented = {name for name, member in members if member.__doc__ and member.__doc__ != type(member).__doc__}
        assert [name for name, _ in members if name not in fields | documented and f"`{name}" not in described] == []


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


FRESH = """
import pickle, sys
import jaxboot as jb
assert not {"jaxboot.core", "jaxboot._runner", "jaxboot._problems", "scipy.stats"} & set(sys.modules)
assert set(jb.__all__) <= set(dir(jb)) and not hasattr(jb, "coverge")
%s
import jaxboot.__main__
assert jb.DoseModel.__module__ == jb.Interval.__module__ == jb.Study.__module__ == "jaxboot"
assert jb.core.Study.__module__ == "jaxboot.core" and "scipy.stats" not in sys.modules
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "first",
    [
        "from jaxboot import *",
        "from jaxboot.core import Study; assert Study.__module__ == 'jaxboot.core'",
        "from jaxboot.compat import bootstrap; assert bootstrap.__module__ == 'jaxboot.compat'",
        r"assert pickle.loads(b'cjaxboot\nStudy\n.') is jb.Study",
        r"assert pickle.loads(b'cjaxboot._problems.dose_models\nDoseModel\n.') is jb.DoseModel",
    ],
)
def test_deferred_names_arrive_by_any_way(first):
    subprocess.run([sys.executable, "-c", FRESH % first], check=True, cwd=pathlib.Path(jb.__file__).parent.parent)
