from sigmm_utils.batch import Report
from sigmm_utils.batch.gallery import write_gallery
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

    gallery = write_gallery(figures).read_text("utf-8")

    assert gallery.index("(paper/figure_2.png)\n\n**Figure 2.** Theirs.") < gallery.index("Ours.")
    assert "(a%20line.png)" in gallery
    assert (figures / "paper/figure_2.png").read_bytes() == (figures / "flows.png").read_bytes()
    pdf = (figures / "paper/figure_2.pdf").read_bytes()
    assert b"/FontFile2" in pdf  # an embedded TrueType font
    assert b"/Type3" not in pdf
    assert write_gallery(figures)


def test_a_readme_of_the_users_is_left_alone(tmp_path):
    drawn(tmp_path, "mine", "line", "A line.").finish()
    (tmp_path / "figures" / "README.md").write_text("My notes")
    assert write_gallery(tmp_path / "figures") is None
    assert (tmp_path / "figures" / "README.md").read_text() == "My notes"
