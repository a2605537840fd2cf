"""MkDocs hooks for the pages that are made from files outside this folder."""

import re
import runpy
from pathlib import Path

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
COPIED = {"CITATION.cff": "CITATION.cff", "LICENSE": "LICENSE.txt"}
COPIED |= {f"models/{path.name}": f"{path.name}.txt" for path in ROOT.glob("models/*.toml")}
# A link that works in the checkout, less its leading ../ or docs/, and where it leads on the site.
MOVED = PAGES | COPIED | {"models": "settings.md"}
MOVED |= {
    f"{folder}{path.name}": f"{path.stem}.md" for path in NOTEBOOKS for folder in ("", "notebooks/")
}
MOVED["notebooks"] = f"{NOTEBOOKS[0].stem}.md"


def on_config(config):
    next(entry for entry in config.nav if "Notebooks" in entry)["Notebooks"] = [
        f"{path.stem}.md" for path in NOTEBOOKS
    ]


def on_files(files, config):
    made = {name: (ROOT / path).read_text() for path, name in (PAGES | COPIED).items()}
    for path in NOTEBOOKS:
        text, extras = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        made |= {f"{path.stem}.md": text, **extras["outputs"]}
    for name, content in (made | {"reference.md": reference()}).items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown, **_):
    def moved(link):
        return f"]({MOVED.get(link[1], link[1])}"

    return re.sub(r"\]\((?:\.\./)?(?:docs/)?([^)#]+)", moved, markdown)


def reference():
    lines = [
        "# Every function and class",
        "The examples start from [these names](api.md#examples).",
    ]
    lines.append("A method of `Fit` is listed with `fit` where Python has `self`.")
    for name, value in runpy.run_path(str(ROOT / "tests/public.py"))["public_callables"]().items():
        method = "." in name.removeprefix("plots.").removeprefix("replication.")
        options = f"{{heading: {name}, toc_label: {name}, heading_level: {2 + method}}}"
        lines.append(f"::: {value.__module__}.{value.__qualname__}\n    options: {options}")
    return "\n\n".join(lines)
