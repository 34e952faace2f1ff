"""The documentation site, which `make docs` builds with Sphinx.

The source folder is the whole repository, so a relative link means the same here as on a forge.
The navigation and the API reference are added to the pages as they are read, which keeps Sphinx's
directives out of the files.
"""

import re
from pathlib import Path
from typing import Any

import sigmm_utils

ROOT = Path(__file__).resolve().parents[1]
LINK = re.compile(r"\[([^\]]*)\]\((?!\w+:)([^)#\s]+)\)")


def modules_in(part: str) -> list[str]:
    files = sorted((ROOT / "sigmm_utils" / part).rglob("[!_]*.py"))
    return [".".join(file.relative_to(ROOT).with_suffix("").parts[1:]) for file in files]


# The modules that the manual and the notebooks use, beside the names in `sigmm_utils` itself.
MODULES = {
    "The algebra and continuous quoting": [
        "theory.algebra",
        "theory.continuous",
        "theory.continuous_score",
        "theory.literal",
        "signature.whole_path",
    ],
    "Studies of ticks": [*modules_in("ticks/study"), *modules_in("ticks/plots")],
    "Sliders in a notebook": ["plots.explorer"],
    "Notebooks in batch": ["batch"],
    "Gymnasium": ["environment"],
}
# The sections for the names in `sigmm_utils`, by the part of the package that defines them.
SECTIONS = {
    "market": "Markets",
    "signature": "Features",
    "policy": "Policies",
    "learning": "Training",
    "simulation": "Simulation and evaluation",
    "_support": "Estimates and their errors",
    "optimum": "The exact optimum",
    "studies": "Comparing learners",
    "plots": "The paper's figures",
    "ticks": "Recorded trades and quotes",
}
# Classes that those names return.
RETURNED = ["policy.Quoter", "simulation.Paths", "ticks.Ticks", "ticks.Calibration", "ticks.Replay"]

project = html_title = "sigmm"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "figures/*.md", "notebooks/[0-9]*.ipynb"]
exclude_patterns = [".*", "build", "output", "runs", "tests"]
html_theme = "furo"
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # "$5 to $6" is not a formula
myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebooks are committed with their outputs
nb_render_markdown_format = "myst"  # some outputs are tables

default_role = "code"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_inherit_docstrings = False
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_custom_sections = [("Attributes", "params_style")]  # one entry may name several
toc_object_entries_show_parents = "hide"


def navigation(readme: str) -> str:
    """Every page, in the order in which the README's last table links to them."""
    table = [line for line in readme.splitlines() if line.startswith("|")]
    linked = [target for _, target in LINK.findall("\n".join(table))]
    pages = [path.relative_to(ROOT).as_posix() for path in sorted(ROOT.glob("docs/*.md"))]
    groups = {
        "Manual": [page for page in dict.fromkeys([*linked, *pages]) if page in pages],
        "Notebooks": ["notebooks/*"],
        "Findings": ["figures/*"],
    }
    return "".join(
        f"\n\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n"
        + "\n".join(entries)
        + "\n```"
        for caption, entries in groups.items()
    )


def reference() -> str:
    sections: dict[str, list[str]] = {title: [] for title in (*SECTIONS.values(), *MODULES)}
    for name in sigmm_utils.__all__:
        member = getattr(sigmm_utils, name)
        if callable(member):
            title = SECTIONS[member.__module__.split(".")[1]]
            kind = "class" if isinstance(member, type) else "function"
            sections[title].append(f".. auto{kind}:: sigmm_utils.{name}")
    for path in RETURNED:
        sections[SECTIONS[path.split(".")[0]]].append(f".. autoclass:: sigmm_utils.{path}")
    for title, modules in MODULES.items():
        for module in modules:
            name = f"sigmm_utils.{module}"
            gathers = "\n   :imported-members:" * (module == "theory.algebra")
            sections[title].append(f".. rubric:: ``{name}``\n\n.. automodule:: {name}{gathers}")
    return "".join(
        f"\n\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(directives) + "\n```"
        for title, directives in sections.items()
    )


def complete_page(_app: Any, name: str, source: list[str]) -> None:
    def without_folders(link: re.Match[str]) -> str:
        """A forge lists a folder's files, and a site cannot."""
        target = ((ROOT / name).parent / link[2]).resolve()
        if target == ROOT / "notebooks":
            return f"[{link[1]}](/notebooks/{min(target.glob('[0-9]*.ipynb')).name})"
        return link[1] if target.is_dir() else link[0]

    source[0] = LINK.sub(without_folders, source[0])
    if name == root_doc:
        source[0] += navigation(source[0])
    elif name == "docs/api":
        source[0] += reference()


def swap_in_summary(old: str, new: str) -> Any:
    def swap(_app: Any, kind: str, _name: str, _member: Any, _options: Any, lines: list) -> None:
        if lines and kind in ("attribute", "data", "property"):
            lines[0] = lines[0].replace(old, new)

    return swap


def write_index(app: Any, _error: Exception | None) -> None:
    redirect = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    Path(app.outdir, "index.html").write_text(redirect, "utf-8")


def setup(app: Any) -> None:
    app.connect("source-read", complete_page)
    # napoleon would take whatever precedes a colon in a property's first line for its type.
    app.connect("autodoc-process-docstring", swap_in_summary(":", "\0"), priority=400)
    app.connect("autodoc-process-docstring", swap_in_summary("\0", ":"), priority=600)
    app.connect("build-finished", write_index)
