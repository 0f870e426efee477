"""The reference as Markdown pages, from the docstrings of all that the public modules export.

The docstrings are Markdown with an `Args:` section and `>>>` examples, which autodoc would read as reStructuredText.
"""

import dataclasses
import enum
import functools
import inspect
import json
import re
import textwrap
import types
import typing

import jaxboot as jb
from jaxboot._base.status import describe
from jaxboot._cli.main import parsers

MODULES = [jb, *(value for name in jb.__all__ if inspect.ismodule(value := getattr(jb, name)))]
UNIONS = (typing.Union, types.UnionType)
EXPORTS = {id(getattr(module, name)) for module in MODULES for name in module.__all__}


def write(folder):
    """Write the pages, and return their names."""
    pages = {module.__name__: module_page(module) for module in MODULES}
    pages |= {"flags": flags_page(), "commands": commands_page()}
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.md"):
        stale.unlink()
    for name, text in pages.items():
        (folder / f"{name}.md").write_text(text, encoding="utf-8")
    return list(pages)


def literal(text):
    """Prose in which the signs of a formula, as in t* or a < b, are no markup."""
    return re.sub(r"(`[^`]*`)|([*_<|\[\\])", lambda found: found[1] or "\\" + found[2], text)


def markdown(docstring):
    parts = []
    for part in re.split(r"\n\n+(?! )", inspect.cleandoc(docstring or "")):
        prose, prompt, example = re.match(r"(?s)(.*?)(?:(?:^|\n)(>>>)(.*))?$", part).groups()
        if heading := re.match(r"(Args|Attributes|Returns|Raises):\n", prose):
            entries = re.split(r"\n(?=\S)", textwrap.dedent(prose[heading.end() :]))
            for names, colon, meaning in (" ".join(entry.split()).partition(": ") for entry in entries):
                parts.append(f"`{names}`\n: {literal(meaning)}" if colon else literal(names))
        else:
            parts.append(prose if prose.startswith("    ") else literal(prose))
        if prompt:
            parts.append(f"```pycon\n{prompt}{example}\n```")
    return "\n\n".join(parts)


def signature(value):
    """The parameters and their defaults. The annotations, with their aliases spelled out, would bury them."""
    try:
        found = inspect.signature(value)
    except ValueError:  # an exception's
        return ""
    shown = [p for p in found.parameters.values() if p.name != "self" and not p.name.startswith("_")]
    text = str(inspect.Signature([p.replace(annotation=p.empty) for p in shown]))
    returned = found.return_annotation
    results = typing.get_args(returned) if typing.get_origin(returned) in UNIONS else [returned]
    if all(inspect.isclass(result) and result.__module__.startswith("jaxboot") for result in results):
        text += " -> " + " | ".join("dict" if issubclass(result, dict) else result.__name__ for result in results)
    return re.sub(r"<function (\S+) at \w+>|<(factory)>", lambda found: found[1] or "...", text)


def directive(kind, head, body, depth=4):
    ticks = "`" * depth
    return f"{ticks}{{py:{kind}}} {head}\n\n{body}\n{ticks}\n"


def members(kind):
    """The public members of a class, but for those that a public base of another name documents."""
    seen = {*getattr(kind, "_fields", ())} if issubclass(kind, tuple) else set()
    seen |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    elsewhere = [base for base in kind.__mro__ if id(base) in EXPORTS and base.__name__ != kind.__name__]
    for base in kind.__mro__:
        if not base.__module__.startswith("jaxboot") or any(issubclass(other, base) for other in elsewhere):
            continue
        for name, member in vars(base).items():
            if name.startswith("_") or name in seen or any(hasattr(other, name) for other in elsewhere):
                continue
            seen.add(name)
            if isinstance(member, property | functools.cached_property):
                yield directive("property", name, markdown(inspect.getdoc(getattr(kind, name))))
            elif inspect.isroutine(bound := getattr(kind, name)):
                yield directive("method", name + signature(bound), markdown(inspect.getdoc(bound)))
            else:
                yield directive("attribute", f"{name}\n:value: {json.dumps(repr(member))}", "")


def entry(module, name, value):
    if not callable(value):
        return directive("data", f"{name}\n:value: {json.dumps(repr(value))}", "")
    twin = getattr(jb, name, None) if module is jb.core else None
    same = twin is not None and twin.__doc__ == value.__doc__
    body = f"See {{py:obj}}`jaxboot.{name}`." if same else markdown(value.__doc__)
    if inspect.isfunction(value):
        return directive("function", name + signature(value), body)
    if not inspect.isclass(value):
        return directive("data", name, body)
    if issubclass(value, enum.Enum):
        return directive("class", name, body + "\n\n[Flags](flags.md) says what each means.")
    bases = [base for base in value.__mro__ if id(base) in EXPORTS and base.__name__ != name]
    if bases:
        body += f"\n\nA kind of {{py:class}}`~{bases[0].__module__}.{bases[0].__name__}`."
    inner = [] if twin is value else members(value)
    return directive("class", name + signature(value), "\n\n".join([body, *inner]), depth=5)


def module_page(module):
    values = {name: getattr(module, name) for name in module.__all__ if not inspect.ismodule(getattr(module, name))}
    names = sorted(values, key=lambda name: (not callable(values[name]), inspect.isclass(values[name]), name.lower()))
    summaries = {
        name: inspect.cleandoc(values[name].__doc__).split("\n\n")[0] for name in names if callable(values[name])
    }
    first = {name: re.split(r"(?<=[^A-Z]\.) (?=[A-Z`])", " ".join(text.split()))[0] for name, text in summaries.items()}
    rows = "".join(f"| {{py:obj}}`{name}` | {literal(text)} |\n" for name, text in first.items())
    head = f"# {module.__name__}\n\n```{{py:module}} {module.__name__}\n```\n\n{markdown(module.__doc__)}\n\n"
    return f"{head}| Name | Purpose |\n|---|---|\n{rows}\n" + "\n".join(entry(module, n, values[n]) for n in names)


def flags_page():
    rows = "".join(f"| `{bit.name}` | {bit.value} | {literal(' '.join(describe(bit)))} |\n" for bit in jb.Status)
    return (
        "# Flags\n\nA result's `status` is 0 when all is well, and otherwise the sum of these flags. Test for one with "
        "`result.status & jb.Status.DEGENERATE`. The same sentences stand in its `notes` and in the warning.\n\n"
        f"| Flag | Value | Meaning |\n|---|--:|---|\n{rows}"
    )


def commands_page():
    sections = (f"## {parser.prog}\n\n```text\n{parser.format_help()}```\n" for parser in parsers())
    return "# Command line\n\n`python -m jaxboot` is the same command as `jaxboot`.\n\n" + "\n".join(sections)
