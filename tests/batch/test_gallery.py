from sigmm_utils.batch import Report
from sigmm_utils.plots.style import new_figure


def drawn(folder, notebook, name, caption, **options):
    report = Report(notebook, {"output_dir": str(folder)})
    figure = new_figure(1, 1)
    figure.suptitle("x")
    report.figure(name, figure, caption, **options)
    return report


def test_the_papers_figures_come_first_under_their_numbers(tmp_path):
    drawn(tmp_path, "00_early", "a line", "Ours.").finish()
    drawn(tmp_path, "02_late", "flows", "Theirs.", number=2).finish()
    figures = tmp_path / "figures"

    gallery = (figures / "README.md").read_text("utf-8")

    assert gallery.index("(paper/figure_2.png)\n\n**Figure 2.** Theirs.") < gallery.index("Ours.")
    assert "(a%20line.png)" in gallery
    assert (figures / "paper/figure_2.png").read_bytes() == (figures / "flows.png").read_bytes()
    pdf = (figures / "paper/figure_2.pdf").read_bytes()
    assert b"/FontFile2" in pdf  # an embedded TrueType font
    assert b"/Type3" not in pdf


def test_pages_of_the_users_are_left_alone(tmp_path):
    pages = [tmp_path / "figures" / name for name in ("README.md", "claims.md")]
    for page in pages:
        page.parent.mkdir(exist_ok=True)
        page.write_text("My notes")
    drawn(tmp_path, "mine", "line", "A line.").finish()
    assert [page.read_text() for page in pages] == ["My notes"] * 2
