"""Run each guide as it is written, and draw its figure: python docs/figures.py"""

import re
import shlex
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import bayes_rded as rded
from bayes_rded.cli.main import main

DOCS = Path(__file__).resolve().parent
PLOTS = dict.fromkeys(("laws", "one-series", "yes-or-no"), rded.plots.responses)
PLOTS["growth"] = rded.plots.shapes


def fitted(page):
    """By its first example in Python, if it has one, and then by its first `bayes-rded fit`."""
    text = (DOCS / f"{page}.md").read_text().replace("\\\n", " ")
    for code in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)[:1]:
        exec(code, {})
    arguments = shlex.split(re.search(r"^bayes-rded (fit .*)", text, re.MULTILINE)[1])
    main(arguments)
    return rded.load(arguments[arguments.index("--out") + 1])


def save(axes, name):
    axes[0].figure.savefig(DOCS / f"img/{name}.png", dpi=100)


if __name__ == "__main__":
    with TemporaryDirectory() as folder, chdir(folder):
        for page, plot in PLOTS.items():
            save(plot(fitted(page)), page)
        main(["demo", "cigarettes", "--out", "cigarettes"])
        fit = rded.load("cigarettes")
        save(rded.plots.effects(fit), "cigarettes-effects")
        save(rded.plots.robustness(fit), "cigarettes-robustness")
