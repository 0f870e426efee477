"""The examples of the docstrings, the manual and examples/ run, and print what is shown."""

import doctest
import importlib
import pathlib
import pkgutil
import re
import runpy
import warnings

import jax
import jax.numpy as jnp
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxboot as jb

matplotlib.use("Agg")

ROOT = pathlib.Path(__file__).parent.parent
MODULES = [module.name for module in pkgutil.walk_packages(jb.__path__, "jaxboot.")]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = [pytest.mark.examples, pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning")]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        yield


def examples_of(name):
    names = {"jb": jb, "np": np, "jax": jax, "jnp": jnp}
    module, finder = importlib.import_module(name), doctest.DocTestFinder()
    # Exports report their public module, so a file's own objects are told by where their code lies.
    source = pathlib.Path(module.__file__).read_text(encoding="utf-8")
    defined = re.findall(r"^(?:class|def) (\w+)", source, re.MULTILINE)
    found = [test for item in defined for test in finder.find(getattr(module, item), item, module=False, globs=names)]
    return [test for test in found if test.examples]


@pytest.mark.parametrize("name", [name for name in MODULES if examples_of(name)])
def test_docstrings(name):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    assert [test.name for test in examples_of(name) if runner.run(test).failed] == []


def blocks_of(page):
    """Each Python block, and the output that is shown below it, if any."""
    pattern = r"^```python\n(.*?)^```(?:\n\n```output\n(.*?)^```)?"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.name)
def test_manual(page, capsys):
    names = {}
    for block, shown in blocks_of(page):
        exec(compile(block, page.name, "exec"), names)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split(), f"run docs/_site/refresh.py docs/{page.name}"
        plt.close("all")
    assert "jb" in names, "each page imports what it uses"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_example_scripts(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
