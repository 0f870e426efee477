"""The program store. A new cache in memory stands for a new process; test_processes.py starts real ones."""

import collections
import errno
import os
import stat

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Primitive
from jax.interpreters import mlir

import jaxboot as jb
from jaxboot._cli.main import main
from jaxboot._compile import cache, names, staging, store
from jaxboot._compile.executable import Executable

X = np.arange(1.0, 5.0, dtype=np.float32)
FACTOR = 2.0
Pair = collections.namedtuple("Pair", "low high")


class Process:
    def __init__(self, home, monkeypatch):
        self.home, self.monkeypatch, self.compiled = home, monkeypatch, 0
        compile_ = Executable.compile

        def counted(*arguments):
            self.compiled += 1
            return compile_(*arguments)

        monkeypatch.setenv("JAXBOOT_CACHE", str(home))
        monkeypatch.setattr(Executable, "compile", counted)

    def anew(self, call):
        """The result, and whether it took a compilation."""
        self.monkeypatch.setattr(staging, "_cache", cache.ProgramCache())
        before, result = self.compiled, call()
        return result, self.compiled > before

    def apply(self, function, x=X):
        return self.anew(lambda: jax.tree.map(lambda v: v.tolist(), staging.staged(staging._apply, function, x)))

    def programs(self):
        return list(self.home.glob("programs/*.program"))


@pytest.fixture
def process(tmp_path, monkeypatch):
    return Process(tmp_path / "store", monkeypatch)


def total(x):
    return FACTOR * x.sum()


def test_a_stored_program_is_found_by_what_a_function_computes(process, monkeypatch):
    assert process.apply(total) == (20, True)
    assert process.apply(lambda y: 2.0 * y.sum(), 2 * X) == (40, False)
    assert process.apply(lambda x: 2.0 + x.sum()) == (12, True)
    assert process.apply(total, X[:3]) == (12, True)
    monkeypatch.setitem(globals(), "FACTOR", 3.0)
    assert process.apply(total) == (30, True)
    assert process.apply(lambda x: {"a": x[0], "b": x[1]}) == ({"a": 1, "b": 2}, True)
    assert process.apply(lambda x: {"a": x[0], "c": x[1]}) == ({"a": 1, "c": 2}, True)


@pytest.mark.parametrize(
    "make",
    [
        lambda a: lambda x: jax.jit(lambda y: a * y)(x).sum(),
        lambda a: lambda x: jax.lax.fori_loop(0, a, lambda _, s: s + x.sum(), 0.0),
        lambda a: lambda x: jax.lax.cond(x[0] > 0, lambda: a * x.sum(), lambda: x.sum()),
        lambda a: lambda x: jnp.tile(x, a).sum(),
    ],
)
def test_a_change_deep_in_a_function_misses(process, make):
    assert [process.apply(make(a)) for a in (2, 3, 2)] == [(20, True), (30, True), (20, False)]


@pytest.mark.parametrize("primal", [lambda x: x + 1, jnp.sin])
def test_an_edited_rule_or_primitive_misses(process, primal):
    def with_slope(slope):
        f = jax.custom_jvp(primal)
        f.defjvp(lambda x, dx: (f(*x), slope * dx[0]))
        return lambda: staging.staged(_gradient, f, X).tolist()

    assert [process.anew(with_slope(s)) for s in (2, 3, 2)] == [([2] * 4, True), ([3] * 4, True), ([2] * 4, False)]
    for factor in (2, 3):
        scale = Primitive("mul")
        scale.def_abstract_eval(lambda x: x)
        mlir.register_lowering(scale, mlir.lower_fun(lambda x, factor=factor: factor * x, multiple_results=False))
        assert process.apply(lambda x, scale=scale: scale.bind(x).sum()) == (10 * factor, True)


@pytest.fixture(autouse=True)
def _gradient_counts_as_the_packages_own(monkeypatch):
    monkeypatch.setattr(_gradient, "__module__", staging.__name__)
    monkeypatch.setattr(staging, "_gradient", _gradient, raising=False)


def _gradient(function, x):
    return jax.grad(lambda x: function(x).sum())(x)


def test_renamed_fields_miss(process, monkeypatch):
    assert [process.apply(lambda x: Pair(x[0], x[1]))[1] for _ in range(2)] == [True, False]
    monkeypatch.setitem(globals(), "Pair", collections.namedtuple("Pair", "high low"))
    assert process.apply(lambda x: Pair(x[0], x[1])) == (Pair(high=1, low=2), True)


def test_other_surroundings_miss(process, monkeypatch):
    assert process.apply(total) == (20, True)
    for setting in (jax.enable_x64(True), jax.default_matmul_precision("highest"), jax.threefry_partitionable(False)):
        with setting:
            assert process.apply(total) == (20, True)
    for owner, name, value in [
        (jax, "__version__", "9.9"),
        (names.jaxlib.version, "__version__", "9.9"),
        (np, "__version__", "9.9"),
        (names, "processor", lambda: "one without AVX2"),
        (names, "_source_digest", lambda: "edited"),
        (os, "environ", os.environ | {"XLA_FLAGS": "--xla_cpu_enable_fast_math=true"}),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, value)
            assert process.apply(total) == (20, True), name
    assert process.apply(total) == (20, False)


def test_nothing_is_stored_once_the_source_is_newer_than_the_import(process, monkeypatch):
    monkeypatch.setattr(names, "IMPORTED_NS", 0)
    assert process.apply(total) == (20, True) and not process.programs()


def test_no_array_of_the_users_reaches_the_disk(process):
    secret = np.random.default_rng(0).random(4, np.float32)
    functions = [
        lambda x: x @ secret,
        jax.jit(lambda x: x @ secret),
        lambda x: jax.lax.map(lambda v: v * secret, x)[0, 0],
    ]
    for function in functions:
        for _ in range(2):
            assert process.apply(function, secret)[0] == pytest.approx(float(function(secret)))
    assert process.programs()
    assert not any(secret[1].tobytes() in path.read_bytes() for path in process.home.glob("programs/*"))
    secret = 2 * secret
    assert process.apply(functions[0]) == (pytest.approx(X @ secret), False)


def test_a_function_that_calls_python_is_not_stored(process):
    def calling(x):
        return jax.pure_callback(np.sum, jax.ShapeDtypeStruct((), x.dtype), x)

    assert process.apply(calling) == (10, True) and not process.programs()


def test_a_random_function_is_refused_though_its_program_is_stored(process):
    process.apply(lambda x: x @ X)
    with pytest.raises(ValueError, match="different results"):
        process.apply(lambda x: x @ np.random.default_rng().random(4, np.float32))


@pytest.mark.parametrize("kind", ["program", "calls"])
@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:-9] + b"X" + b[-8:]])
def test_a_damaged_entry_costs_one_compilation(process, kind, damage):
    process.apply(total)
    (path,) = process.home.glob(f"programs/*.{kind}")
    path.write_bytes(damage(path.read_bytes()))
    assert [process.apply(total) for _ in range(2)] == [(20, True), (20, False)]


def test_an_entry_under_anothers_name_is_not_used(process):
    process.apply(total), process.apply(lambda x: x.max())
    first, second = process.programs()
    second.write_bytes(first.read_bytes())
    assert (process.apply(total)[0], process.apply(lambda x: x.max())[0]) == (20, 4)


@pytest.mark.parametrize(
    ("step", "number"), [("os.replace", errno.ENOSPC), ("tempfile.mkstemp", errno.EROFS), ("os.mkdir", errno.EROFS)]
)
def test_a_full_or_read_only_disk_costs_a_compilation(process, monkeypatch, step, number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(step, fail)
    assert [process.apply(total) for _ in range(2)] == [(20, True)] * 2
    assert not list(process.home.glob("programs/*"))


def test_only_a_private_store_is_used(process, capsys):
    process.apply(total)
    (entry,) = process.programs()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (process.home, entry.parent, entry)] == [0o700, 0o700, 0o600]
    for path, mode in [(process.home, 0o777), (process.home, 0o770), (entry.parent, 0o755)]:
        path.chmod(mode)
        assert process.apply(total) == (20, True) and process.apply(jnp.max) == (4, True)
        assert process.programs() == [entry]
        assert main(["cache"]) == 0 and "not used, because other users" in capsys.readouterr().out
        path.chmod(0o700)
    entry.chmod(0o666)
    assert process.apply(total) == (20, True)
    process.home.chmod(0o755)
    assert process.apply(total) == (20, False)
    process.monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert process.apply(total) == (20, True)


def test_the_least_recently_used_entries_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 4200)
    own, entries = store.Store(tmp_path), [f"{i:064}.program" for i in range(5)]
    for age, name in enumerate(entries[:4]):
        own.write(name, bytes(1000))
        os.utime(own.folder / name, (age, age))
    assert own.read(entries[0]) == bytes(1000)
    own.write(entries[4], bytes(1000))
    assert [own.read(name) is not None for name in entries] == [True, False, True, True, True]


def test_the_command_shows_and_empties_it(process, capsys, monkeypatch):
    process.apply(total)
    other = process.home / "programs" / "notes.txt"
    other.write_text("mine")
    assert main(["cache"]) == 0 and f"{process.home}\n1 program," in capsys.readouterr().out
    assert main(["cache", "--clear"]) == 0 and "0 programs" in capsys.readouterr().out
    assert list(other.parent.iterdir()) == [other]
    monkeypatch.setenv("JAXBOOT_CACHE", "off")
    assert main(["cache"]) == 0 and "off" in capsys.readouterr().out
    assert process.apply(total) == (20, True) and not process.programs()


def test_it_is_in_the_users_cache_folder_by_default(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXBOOT_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert store.Store.chosen().home == tmp_path / "jaxboot"


SAMPLE = np.random.default_rng(0).lognormal(size=20)
FEW = {"n_resamples": 99, "key": 0}
CALLS = {
    "interval": lambda: jb.interval(SAMPLE, "mean", method="percentile", **FEW),
    "function": lambda: jb.interval({"x": SAMPLE}, lambda d: {"sd": jnp.log(d["x"].std())}, method="normal", **FEW),
    "median": lambda: jb.interval(SAMPLE, "median", method="auto", **FEW),
    "cluster": lambda: jb.interval(SAMPLE, "mean", plan=jb.plans.Cluster(np.arange(20) // 2), method="t", **FEW),
    "groups": lambda: jb.interval(SAMPLE, "mean", by=np.arange(20) // 10, method="normal", **FEW).table,
    "test": lambda: jb.bootstrap_test(SAMPLE, "mean", null=1, method="percentile", **FEW),
    "permutation": lambda: jb.permutation_test((SAMPLE, 1 + SAMPLE), "mean_difference", **FEW),
    "study": lambda: jb.coverage(
        lambda key, a: jb.random.gamma(key, a, 9), np.mean, truth=1, grid={"a": [1.0]}, methods="normal", **FEW
    ).table,
    "power": lambda: jb.power(
        lambda key: jax.random.normal(key, (9,)),
        lambda x, key: jb.core.bootstrap_test(x, "median", method="percentile", n_resamples=99, key=key),
        shared=True,
        key=0,
    ).table,
}  # fmt: skip


@pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning")
@pytest.mark.parametrize("name", ["interval", *(pytest.param(n, marks=pytest.mark.slow) for n in list(CALLS)[1:])])
def test_stored_programs_give_the_very_same_results(process, name):
    (first, compiled), (second, again) = process.anew(CALLS[name]), process.anew(CALLS[name])
    assert compiled and not again
    figures = [[leaf for leaf in jax.tree.leaves(own) if not isinstance(leaf, jax.Array)] for own in (first, second)]
    assert figures[0] and repr(first) == repr(second)
    np.testing.assert_equal(*figures)
