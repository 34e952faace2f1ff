"""A notebook's figures and numbers, collected as it runs and written together when it ends."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import redirect_stderr
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.files import write_atomically
from sigmm_utils._support.threads import Bar
from sigmm_utils.batch.numbers import TRIAL_RUN, numbers_json, plain
from sigmm_utils.batch.parameters import checked, refuse_unknown
from sigmm_utils.batch.parameters_cell import (
    DERIVED,
    Parameters,
    assignments,
    derived,
    rederivation,
)
from sigmm_utils.batch.progress import bar_stream, current_kernel
from sigmm_utils.batch.rules import BUDGETS
from sigmm_utils.batch.showing import is_watched
from sigmm_utils.batch.store import stored_or_trained
from sigmm_utils.learning import DivergenceError, PoorPolicyWarning, Run, train
from sigmm_utils.market import Market
from sigmm_utils.studies.advice import placed_advice

if TYPE_CHECKING:
    from IPython.display import Markdown
    from matplotlib.figure import Figure

Item = TypeVar("Item")

SCRATCH = "output"  # for a notebook run by hand, which should not replace the project's figures
INJECTED = "# Parameters\n"  # how papermill opens the cell that it adds
SCREEN_DPI = 100
LEFT_OUT = "left_out"  # the attachment that lists the checks for which roughpy was missing
CAPTIONS = "captions"  # the attachment that has each figure's caption, by the name of its file
PAPER_FIGURE = "paper/figure_"


class Report:
    """Collects the figures and numbers of a notebook, and writes them when it has finished.

    Make it in the cell after the parameters cell. It checks the parameters, converts any that
    came as text, and records them with the results. Figures and numbers go to the folder
    "figures" under the parameter `output_dir`, and other files to "runs". If `output_dir` is
    empty, they go under "output" in the working directory. If the parameter `quick` is true, the
    notebook's output, its figures and its numbers are all marked as those of a trial run.

    Parameters
    ----------
    name
        The name of the numbers file, without ".json". It is usually the notebook's own.
    namespace
        The notebook's `globals()`.

    Examples
    --------
    >>> from pathlib import Path
    >>> report = Report("my_study", {"horizon": 60.0, "output_dir": "results"})
    >>> report.record("reward", 88.7, stderr=0.2)
    >>> report.finish()
    >>> Path("results/figures/my_study.json").exists()
    True
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        self.name = _file_name(name)
        self.parameters, computed, stale_statements = _read_parameters(name, namespace)
        namespace.update(self.parameters)
        if stale_statements:
            exec(stale_statements, namespace)
        self._namespace = namespace
        self._derived = {
            name: _saved(namespace[name], code)
            for name, code in computed.items()
            if name in namespace
        }
        folder = (self._derived | self.parameters).get("output_dir")
        self._folder = Path(folder or SCRATCH).expanduser()
        self._is_trial = self.parameters.get("quick") is True
        self._warnings: dict[str, None] = {}  # in their order, each once
        self._held_back = 0
        self.is_watched = is_watched()
        self._files: dict[str, bytes] = {}
        self._results: dict[str, Any] = {}
        self._attachments: dict[str, Any] = {}
        if self._is_trial:
            _show(f"**{TRIAL_RUN}.**")

    def train(self, market: Market, method: str | None = None, **options: Any) -> Run:
        """Call `sm.train` with a progress bar, or load the run if it has been done before.

        A stored run is used only if the market, the method, the options, sigmm's source and the
        versions of the libraries are all the same. A run that rests on your own code or data,
        such as a utility, a scenario, a letter or a recorded market, is always trained afresh.
        A stored run gives its warnings again. A trial run, whose short trainings are poor by
        design, keeps each `PoorPolicyWarning` for the numbers file and does not show it.

        Parameters
        ----------
        market, method, **options
            As for `sm.train`.

        Returns
        -------
        Run
            The trained policy and the history of its training.
        """

        named: dict[str, Any] = {} if method is None else {"method": method}

        def train_with_bar() -> Run:
            with bar_stream() as stream, redirect_stderr(stream):
                return train(market, **named, progress=True, **options)

        store = self._folder / "runs" / "policies"
        try:
            run, given = stored_or_trained(store, market, method, options, train_with_bar)
        except DivergenceError as error:
            error.args = (self._advised(error),)
            raise
        for warning in given:
            self._warn(warning)
        return run

    def _advised(self, problem: Exception) -> str:
        return placed_advice(str(problem), self.parameters, "in this notebook's parameters cell")

    def _warn(self, warning: Warning) -> None:
        warning.args = (self._advised(warning),)
        self._warnings[str(warning)] = None
        if self._is_trial and isinstance(warning, PoorPolicyWarning):
            self._held_back += 1
        else:  # unlike `warn`, this shows it again when the cell is run again
            warnings.warn_explicit(warning, type(warning), self.name, 0)

    def figure(
        self,
        name: str,
        figure: "Figure",
        caption: str = "",
        *,
        number: int | None = None,
        table: Any = None,
        show: bool = True,
    ) -> None:
        """Show a figure in the notebook, and keep it for `finish` to write as PNG and PDF.

        Parameters
        ----------
        name
            The name of the two files, without a folder or a suffix.
        figure
            A matplotlib Figure. It is drawn now, so later changes to it are not kept.
        caption
            Markdown that stands under the figure, here and in the gallery figures/README.md.
        number
            Its number in the paper, if it has one. It is then also written as paper/figure_N.
        show
            Whether to show it here as well as writing it.
        """
        copies = [_file_name(name)]
        if number is not None:
            copies.append(f"{PAPER_FIGURE}{checks.whole('number', number, 1, 99)}")
            caption = f"**Figure {number}.** {caption}"
        for kind in ("png", "pdf"):
            self._files |= dict.fromkeys(
                (f"{each}.{kind}" for each in copies), render(figure, kind, trial=self._is_trial)
            )
        if table is not None:
            content = table.to_csv(index=False, float_format="%.6g", lineterminator="\n").encode()
            self._files |= {f"{each}.csv": content for each in copies}
        if caption:
            self._attachments.setdefault(CAPTIONS, {})[copies[-1]] = caption
        if show and current_kernel() is not None:
            from IPython.display import Image, Markdown, display

            display(
                Image(render(figure, "png", SCREEN_DPI, self._is_trial), alt=name.replace("_", " "))
            )
            if caption:
                display(Markdown(caption))

    def record(self, name: str, mean: float | Estimate, stderr: float | None = None) -> None:
        """Keep a result for the numbers file.

        Parameters
        ----------
        name
            The result's name, which becomes a column of a sweep's table. A sweep plots the first
            result that was recorded, with the others of its kind.
        mean, stderr
            Its value, and its standard error if it has one. Or give an `Estimate` alone, which
            also tells a sweep the degrees of freedom for its interval.
        """
        result: dict[str, float | None]
        if isinstance(mean, tuple):
            result = {"mean": mean.mean, "stderr": mean.stderr, "freedom": mean.freedom}
        else:
            result = {"mean": mean, "stderr": stderr}
        self._results[name] = {key: None if n is None else float(n) for key, n in result.items()}

    def attach(self, name: str, value: Any) -> None:
        """Keep any other value in the numbers file.

        Parameters
        ----------
        name
            Its key under "attachments".
        value
            Text, numbers, arrays, lists and dicts. A number that is not finite becomes null.
        """
        self._attachments[name] = plain(value)

    def has_roughpy(self, check: str) -> bool:
        """Whether roughpy is installed. If it is not, note that `check` was left out.

        Parameters
        ----------
        check
            What needs roughpy, as a phrase: "the comparison of our kernel with roughpy".
            The notebook prints it, and its numbers file lists it in the attachment "left_out".

        Returns
        -------
        bool
            Whether the check can run.
        """
        from sigmm_utils.signature import whole_path

        if not whole_path.HAS_ROUGHPY:
            self._attachments.setdefault(LEFT_OUT, []).append(check)
            print(f"roughpy is not installed, so this run leaves out {check}.")
        return whole_path.HAS_ROUGHPY

    def path(self, name: str) -> Path:
        """Give the path at which the notebook may write a file of its own.

        Parameters
        ----------
        name
            The file's name, without a folder.

        Returns
        -------
        pathlib.Path
            A path in this report's folder under "runs". The folder is made if it is missing.
        """
        folder = self._folder / "runs" / self.name
        folder.mkdir(parents=True, exist_ok=True)
        return folder / _file_name(name)

    def progress(self, items: Iterable[Item], label: str) -> Iterator[Item]:
        """Iterate over `items` with a progress bar named `label`, which vanishes at the end."""
        with bar_stream() as stream:
            yield from Bar(items, label, file=stream, leave=False)

    def write_paper_figures(self) -> None:
        """Write only the figures that have a number in the paper, in place of `finish`."""
        for name, content in self._files.items():
            if name.startswith(PAPER_FIGURE):
                write_atomically(self._folder / "figures" / name, content)

    def findings(self, lines: Iterable[str]) -> "Markdown":
        """The `lines` as a Markdown list that closes a notebook. A trial run says so above them."""
        from IPython.display import Markdown

        heading = f"**{TRIAL_RUN}.**\n\n" if self._is_trial else ""
        return Markdown(heading + "\n".join(f"- {line}" for line in lines))

    def finish(self) -> None:
        """Write the figures and then the numbers file.

        Nothing is replaced before this call, so a notebook that fails leaves the old figures.
        """
        parameters = self.parameters | self._derived
        if self._is_trial:
            parameters |= _budgets_that_ran(self.parameters, self._namespace)
        if self._held_back:
            _show(
                f"**{TRIAL_RUN}.** Of its trainings, {self._held_back} ended with a poor policy. "
                "The numbers file has the warnings."
            )
        warned = list(self._warnings)
        numbers = numbers_json(self.name, parameters, self._results, self._attachments, warned)
        for name, content in {**self._files, f"{self.name}.json": numbers.encode()}.items():
            write_atomically(self._folder / "figures" / name, content)


def render(figure: "Figure", kind: str, dpi: int = 180, trial: bool = False) -> bytes:
    """The bytes of a PNG or PDF file. That of a `trial` run says so in a line above the figure."""
    from matplotlib import rc_context

    from sigmm_utils.plots import style

    if not trial:
        return style.render(figure, kind, dpi)
    mark = figure.text(0.5, 1.01, TRIAL_RUN, ha="center", weight="bold", color=style.VERMILION)
    try:
        with rc_context({"savefig.bbox": "tight"}):  # which makes room for it
            return style.render(figure, kind, dpi)
    finally:
        mark.remove()


def _file_name(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .,+=()-]*", name):
        raise ValueError(f"name must be a plain file name, got {name!r}")
    return name


def _read_parameters(
    notebook: str, namespace: dict[str, Any]
) -> tuple[Parameters, dict[str, str], str]:
    """The checked parameters, the code of derived values, and what plain papermill left stale.

    A kernel cannot see cell tags, so the parameters cell is the last one that sets `output_dir`.
    """
    injected: Parameters = {}
    rederived = False
    for source in reversed(namespace.get("In", [])):
        values, computed = assignments(source), derived(source)
        if source.startswith(DERIVED):
            rederived = True
        elif source.startswith(INJECTED) and not injected:
            injected = values
        elif "output_dir" in values or ("output_dir" in computed and "quick" in values):
            refuse_unknown("parameter", injected, values, notebook)
            parameters = checked(values, namespace)
            given = {} if rederived else {name: parameters[name] for name in injected}
            return parameters, computed, rederivation(source, given)
    simple = bool | int | float | str | tuple | None
    loose = {name: value for name, value in namespace.items() if isinstance(value, simple)}
    public = {name: value for name, value in loose.items() if name[0] != "_"}
    return checked(injected or public, namespace), {}, ""


def _saved(value: Any, code: str) -> Any:
    """A derived value as JSON or, if it is an object such as a function, as its code."""
    try:
        return plain(os.fspath(value) if isinstance(value, os.PathLike) else value)
    except ValueError:
        return code


def _budgets_that_ran(asked: Parameters, namespace: dict[str, Any]) -> Parameters:
    """The budgets that a trial run has cut, in the notebook's own variables or in its `Study`."""
    from sigmm_utils.studies.comparison import Study

    studies = [value for value in namespace.values() if isinstance(value, Study)]
    ran = {}
    for name in (name for name in asked if name.endswith(BUDGETS)):
        in_studies = [getattr(study, name, None) for study in studies]
        largest = max((each for each in in_studies if each is not None), default=None)
        counts = asked[name], namespace.get(name), largest
        if isinstance(asked[name], int | float):
            ran[name] = min(count for count in counts if isinstance(count, int | float))
    return ran


def _show(markdown: str) -> None:
    if current_kernel() is None:
        print(markdown.replace("**", ""))
    else:
        from IPython.display import Markdown, display

        display(Markdown(markdown))
