"""Rerun a page's examples, and rewrite the output and redraw the picture that follow each.

python docs/_site/refresh.py docs/plots.md
"""

import contextlib
import io
import pathlib
import re
import sys

import matplotlib.pyplot as plt
from PIL import Image

EXAMPLE = re.compile(r"^(```python\n(.*?)^```\n)(\n```output\n.*?^```\n)?(\n!\[[^]]*\]\((\S+)\))?", re.M | re.S)


def save(path):
    """Save the current figure with a palette, which keeps the file small."""
    drawn = io.BytesIO()
    plt.savefig(drawn, dpi=110)
    path.parent.mkdir(exist_ok=True)
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    plt.close("all")


def refresh(page):
    names = {}

    def rerun(found):
        block, code, output, link, picture = found.groups("")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, page.name, "exec"), names)
        if picture and plt.get_fignums():
            save(page.parent / picture)
        return block + (output and f"\n```output\n{printed.getvalue()}```\n") + link

    page.write_text(EXAMPLE.sub(rerun, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    plt.rcParams["figure.figsize"] = 6.4, 3.8
    for name in sys.argv[1:]:
        refresh(pathlib.Path(name))
