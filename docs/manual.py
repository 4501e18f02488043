"""Builds the parts of the manual that come from elsewhere in the project.

`python docs/manual.py` rewrites reference.md from the docstrings' first sentences. MkDocs calls the
hooks: they take the home page and the contents from the README, add the course, and put each whole
docstring into the reference.
"""

import inspect
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File

import prepay

ROOT = Path(__file__).parent.parent

SUBJECTS = {
    "termstructure": "Curves and rate models",
    "loanbook": "Loans and prepayment",
    "lattice": "The lattice",
    "montecarlo": "The simulator",
    "greeks": "Greeks, calibration and hedges",
    "bookrisk": "Portfolio risk",
    "prepay.files": "Files",
    "prepay.charts": "Charts",
    "prepay": "Reports, clusters and made-up examples",
}

INTRODUCTION = """# Reference

These are the names that `import prepay as pp` offers. `help(pp.price)` gives a name's arguments,
units, signs and results, and so does this page on the site that `mkdocs build` makes.
"""


def public_names() -> dict[str, dict[Any, list[str]]]:
    """Return each subject's objects with their names, the object's own name first."""
    named = {name: getattr(prepay, name) for name in prepay.__all__}
    named |= {f"charts.{name}": getattr(prepay.charts, name) for name in prepay.charts.__all__}
    named = {name: thing for name, thing in named.items() if not inspect.ismodule(thing)}
    subjects: dict[str, dict[Any, list[str]]] = {
        title: defaultdict(list) for title in SUBJECTS.values()
    }
    for name in sorted(
        named, key=lambda name: (named[name].__name__, name != named[name].__name__)
    ):
        package = next(each for each in SUBJECTS if named[name].__module__.startswith(each))
        subjects[SUBJECTS[package]][named[name]].append(name)
    return subjects


def reference(in_full: bool = False) -> str:
    """Return the page. In full, each table is followed by directives for the whole docstrings."""
    parts = [INTRODUCTION]
    for title, objects in public_names().items():
        rows, directives = ["| name | what it is or does |", "| --- | --- |"], []
        for thing, (name, *aliases) in objects.items():
            path = f"{thing.__module__}.{thing.__name__}"
            summary = " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())
            also = "".join(f" Also called `{alias}`." for alias in aliases)
            label = f"[`{name}`](#{path})" if in_full else f"`{name}`"
            rows.append("| {} | {}{} |".format(label, summary.replace("|", r"\|"), also))
            directives.append(f"::: {path}\n")
        parts += [f"## {title}\n", "\n".join(rows) + "\n", *(directives if in_full else [])]
    return "\n".join(parts)


class Examples(griffe.Extension):
    """Has a docstring's example shown as code, which Griffe does only under a plural heading."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")


def on_config(config: Any) -> None:
    """List the pages as the README's table does."""
    table = (ROOT / "README.md").read_text("utf-8").split("## Manual")[1]
    config.nav = [{"Start": "index.md"}, {"The course": "notebooks/README.md"}]
    for topic, pages in re.findall(r"^\| (.+?) \| (.*\]\(docs/.*) \|$", table, re.MULTILINE):
        links = re.findall(r"\[([^]]+)\]\(docs/([^)]+)\)", pages)
        config.nav.append({topic[0].upper() + topic[1:]: [dict([link]) for link in links]})


def on_files(files: Any, config: Any) -> None:
    """Add the README as the home page, and the notebooks to download."""
    home = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    for path in [ROOT / "notebooks" / "README.md", *(ROOT / "notebooks").glob("*.ipynb")]:
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Fill the reference, and mend the links that leave or enter the manual's folder."""
    if page.file.src_uri == "reference.md":
        return reference(in_full=True)
    return markdown.replace("](../notebooks/", "](notebooks/").replace("](../docs/", "](../")


if __name__ == "__main__":
    (ROOT / "docs" / "reference.md").write_text(reference(), "utf-8")
