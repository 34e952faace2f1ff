"""Write README.md beside the figures: each of them with the caption that its notebook gave it."""

from pathlib import Path
from urllib.parse import quote

from sigmm_utils._support.files import write_atomically
from sigmm_utils.batch.ledger import numbers_in
from sigmm_utils.batch.report import CAPTIONS, PAPER_FIGURE

HEADING = """\
# The figures

`sigmm reproduce` writes this page from the notebooks' captions. Each figure is also a PDF file of
the same name, and each notebook's numbers are in the JSON file that has the notebook's name."""

PAPER = """\
## The paper's figures

These are our own runs of the paper's five figures, with our reconstruction of its learners and our
own captions. `make paper`, or `sigmm reproduce --paper`, draws only these."""


def write_gallery(folder: Path) -> Path | None:
    """Write the gallery of `folder`, unless no figure has a caption or the file is the user's."""
    gallery, papers, others = folder / "README.md", [], []
    for run in numbers_in(folder):
        own = []
        for name, caption in run["attachments"].get(CAPTIONS, {}).items():
            entry = f"![{name}]({quote(name)}.png)\n\n{caption} ([PDF]({quote(name)}.pdf))"
            if name.startswith(PAPER_FIGURE):
                papers.append(f"{entry} It is drawn by the notebook `{run['notebook']}`.")
            else:
                own.append(entry)
        others += [f"## From the notebook `{run['notebook']}`", *own] if own else []
    ours = not gallery.exists() or b"`sigmm reproduce` writes this page" in gallery.read_bytes()
    if not (ours and (papers or others)):
        return None
    parts = [HEADING, *([PAPER, *papers] if papers else []), *others]
    write_atomically(gallery, "\n\n".join(parts) + "\n")
    return gallery
