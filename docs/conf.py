"""The site: `sphinx-build -W docs build/site`. The pages stay plain Markdown, and the menu is added here."""

import pathlib
import re
import sys

import jaxboot

DOCS = pathlib.Path(__file__).parent
sys.path.insert(0, str(DOCS / "_site"))

import reference  # noqa: E402

project = html_title = "jaxboot"
release = jaxboot.__version__
extensions = ["myst_parser"]
myst_enable_extensions = ["deflist"]
myst_heading_anchors = 4
html_theme = "furo"
html_show_copyright = html_copy_source = False
html_static_path = ["_site/site.css"]
html_css_files = ["site.css"]
add_module_names = False
toc_object_entries_show_parents = "hide"
smartquotes = False  # quotes in the reference belong to Python strings
pygments_style = "default"


def navigation(index, generated):
    """A menu for each section of the first page, from its links. Pages that it does not name come last."""
    menus, left = {}, [page.stem for page in sorted(DOCS.glob("*.md")) if page.stem != "index"]
    for section in index.split("\n## ")[1:]:
        pages = menus.setdefault(section.splitlines()[0], [])
        for title, page in re.findall(r"\[([^]]+)\]\(([\w-]+)\.md\)", section):
            if page in left:
                left.remove(page)
                pages += [f"{title} <{page}>", *(generated if page == "reference" else [])]
    menus["More"] = left
    tree = "\n```{{toctree}}\n:hidden:\n:caption: {}\n\n{}\n```\n"
    return "".join(tree.format(caption, "\n".join(pages)) for caption, pages in menus.items() if pages)


def setup(app):
    generated = reference.write(DOCS / "_generated")

    def complete(app, name, source):
        if name == "index":
            source[0] += navigation(source[0], [f"_generated/{page}" for page in generated])
        if name == "reference":
            source[0] = re.sub(r"(?m)^\| `(jaxboot[.\w]*)` ", r"| [`\1`](_generated/\1.md) ", source[0])

    app.connect("source-read", complete)
