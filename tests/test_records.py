"""The package's records behave as frozen dataclasses, though their methods are generated late."""

import dataclasses
import inspect

import pytest

import jaxboot as jb
from jaxboot._base import frozen


def family(base, decorate):
    class Parent(base):
        size: int
        tag: str = "plain"
        unit: str = dataclasses.field(default="m", kw_only=True)

        def __post_init__(self):
            object.__setattr__(self, "size", int(self.size))

    decorate(Parent)

    class Child(Parent):
        tag: str = "special"
        notes: tuple = dataclasses.field(default_factory=tuple)
        later: float = dataclasses.field(init=False, compare=False)

    decorate(Child)
    return Parent, Child


def test_declare_agrees_with_dataclasses():
    ours, theirs = family(frozen.Frozen, frozen.declare), family(object, dataclasses.dataclass(frozen=True))
    for late, plain in zip(ours[::-1], theirs[::-1], strict=True):  # the child first, before its parent is ready
        assert hash(late("3")) == hash(plain("3")) and vars(late("3", unit="s")) == vars(plain("3", unit="s"))
        assert late(3) == late("3") != late(4)
        assert inspect.signature(late) == inspect.signature(plain) and late.__match_args__ == plain.__match_args__
        assert (late.tag, late.unit, hasattr(late, "later"), hasattr(late, "notes")) == (plain.tag, "m", False, False)
        with pytest.raises(dataclasses.FrozenInstanceError):
            late(3).size = 4
        with pytest.raises(dataclasses.FrozenInstanceError):
            del late(3).size
        with pytest.raises(TypeError, match=rf"{late.__name__}.__init__\(\) missing"):
            late()
    assert ours[0](3, "special") != ours[1](3)


def test_a_subclass_may_mix_in_a_frozen_dataclass():
    @dataclasses.dataclass(frozen=True)
    class Labelled:
        note: str = ""

    class Mine(jb.methods.BCa, Labelled):
        steps: int = 2

    assert [field.name for field in dataclasses.fields(Mine)] == ["note", "interpolation", "influence", "steps"]
    assert dataclasses.replace(Mine("x"), steps=3) == Mine("x", steps=3)
