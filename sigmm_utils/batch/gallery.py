"""README.md beside the figures: each of them with the caption that its notebook gave it."""

from urllib.parse import quote

from sigmm_utils.batch.numbers import CAPTIONS, Numbers

PAPER_FIGURE = "paper/figure_"
MARK = "`sigmm reproduce` writes this page"
HEADING = f"""\
# The figures

{MARK} from the notebooks' captions. Each figure is also a PDF file of
the same name, and each notebook's numbers are in the JSON file that has the notebook's name."""


def gallery(runs: list[Numbers]) -> str:
    """The page, which is empty if no figure of these `runs` has a caption."""
    papers, others = [], []
    for run in runs:
        own = []
        for name, caption in run["attachments"].get(CAPTIONS, {}).items():
            entry = f"![{name}]({quote(name)}.png)\n\n{caption} ([PDF]({quote(name)}.pdf))"
            if name.startswith(PAPER_FIGURE):
                papers.append(f"{entry} It is drawn by the notebook `{run['notebook']}`.")
            else:
                own.append(entry)
        others += [f"## From the notebook `{run['notebook']}`", *own] if own else []
    parts = [*(["## The paper's figures, from our own runs", *papers] if papers else []), *others]
    return "\n\n".join([HEADING, *parts]) + "\n" if parts else ""
