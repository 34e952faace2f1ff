"""A notebook's figures and numbers, collected as it runs and written together when it ends."""

import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import quote

from sigmm_utils._support import checks
from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.showing import current_kernel, escaped, is_watched, show, warning_line
from sigmm_utils.batch import kernel
from sigmm_utils.batch.gallery import PAPER_FIGURE
from sigmm_utils.batch.inputs import without_folders
from sigmm_utils.batch.numbers import CAPTIONS, LEFT_OUT, TRIAL_RUN, numbers_json, plain
from sigmm_utils.batch.parameters import checked, refuse_unknown
from sigmm_utils.batch.parameters_cell import Parameters, assignments, derived, rederivation
from sigmm_utils.batch.provenance import digest
from sigmm_utils.batch.results import SCRATCH, Files, files_under, label, publish
from sigmm_utils.batch.rules import BUDGETS
from sigmm_utils.batch.store import stored_or_trained
from sigmm_utils.learning import PoorPolicyWarning, Run, train
from sigmm_utils.market import Market

if TYPE_CHECKING:
    from IPython.display import Markdown
    from matplotlib.figure import Figure
    from pandas import DataFrame

Item = TypeVar("Item")

INJECTED = "# Parameters\n"  # how papermill opens the cell that it adds
SCREEN_DPI = 100


class Report:
    """Collects the figures and numbers of a notebook, and writes them when it has finished.

    Make it in the cell after the parameters cell. It checks the parameters, converts any that
    came as text, and records them with the results. Figures and numbers go to the folder
    "figures" under the parameter `output_dir`, and other files to "runs". If `output_dir` is
    empty, each setting of the parameters has its own folder under "output" in the working
    directory. If the parameter `quick` is true, the notebook's output, its figures and its numbers
    are all marked as those of a trial run.

    Parameters
    ----------
    name
        The name of the numbers file, without ".json". It is usually the notebook's own.
    namespace
        The notebook's `globals()`.

    Attributes
    ----------
    parameters : dict
        The checked value of each parameter.
    is_watched : bool
        Whether someone sees the output as it comes, so that a progress bar is of use.

    Examples
    --------
    >>> from pathlib import Path
    >>> report = Report("my_study", {"horizon": 60.0, "output_dir": "results"})
    >>> report.record("reward", 88.7, stderr=0.2)
    >>> report.finish()  # doctest: +ELLIPSIS
    This run wrote ...my_study.json...
    >>> Path("results/figures/my_study.json").exists()
    True
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        self.name = _file_name(name)
        self.parameters, computed, given = _read_parameters(name, namespace)
        self._namespace = namespace
        self._derived = {
            n: _saved(n, namespace[n], computed[n]) for n in computed if n in namespace
        }
        self._is_trial = self.parameters.get("quick") is True
        self.is_watched = is_watched()
        named = (namespace if "output_dir" in computed else self.parameters).get("output_dir")
        key = digest(repr([self.parameters, computed, self._derived]))
        folder = Path(named or SCRATCH / f"{name}-{label(given)}-{key}").expanduser()
        folder = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
        # `sigmm` gives a draft in place of the folder, and publishes it if the notebook succeeds.
        is_drafted = named and named == kernel.setting().get("placed", {}).get("output_dir")
        setting = kernel.setting() if is_drafted else {}
        self._folder = Path(setting.get("draft", folder)).absolute()
        self._link = setting.get("link", f"{quote(folder.as_posix())}/")
        self._place = "" if setting else f", under {escaped(folder)}"
        self._store = Path(setting.get("store", folder if named else SCRATCH), "runs", "policies")
        self._home = self._folder if setting else None  # of the notebook's own files
        self._warnings: dict[str, None] = {}  # in their order, each once
        self._files: Files = {}
        self._results: dict[str, Any] = {}
        self._attachments: dict[str, Any] = {}
        if current_kernel() is not None:
            warnings.formatwarning = warning_line
        if self._is_trial:
            show(f"**{TRIAL_RUN}.**")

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
        arguments: dict[str, Any] = {"market": market, "method": method, **options}
        watched = {"progress": self.is_watched, **arguments}
        run, given = stored_or_trained(self._store, arguments, lambda: train(**watched))
        for warning in given:
            self._warnings[str(warning)] = None
            if not (self._is_trial and isinstance(warning, PoorPolicyWarning)):
                # Unlike `warn`, this shows it again when the cell is run again.
                warnings.warn_explicit(warning, type(warning), self.name, 0)
        return run

    def figure(
        self,
        name: str,
        figure: "Figure",
        caption: str = "",
        *,
        number: int | None = None,
        table: "DataFrame | None" = None,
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
        table
            The data from which it is drawn, which is written beside it as a CSV file.
        show
            Whether to show it here as well as writing it.
        """
        from sigmm_utils.plots.style import render, render_files

        copies = [_file_name(name)]
        if number is not None:
            copies.append(f"{PAPER_FIGURE}{checks.whole('number', number, 1, 99)}")
            caption = f"**Figure {number}.** {caption}"
        contents = render_files(figure, TRIAL_RUN * self._is_trial)
        if table is not None:
            text = table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
            contents["csv"] = text.encode()
        for kind, content in contents.items():
            self._files |= {f"figures/{each}.{kind}": content for each in copies}
        if caption:
            self._attachments.setdefault(CAPTIONS, {})[copies[-1]] = caption
        if show and current_kernel() is not None:
            from IPython.display import Image, Markdown, display

            display(Image(render(figure, "png", SCREEN_DPI), alt=name.replace("_", " ")))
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
        result: dict[str, Any] = {"mean": mean, "stderr": stderr}
        if isinstance(mean, Estimate):
            result = {"mean": mean.mean, "stderr": mean.stderr, "freedom": mean.freedom}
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
            A path in a draft folder. `finish` puts the file in this report's folder under "runs".
        """
        if self._home is None:
            self._home = Path(tempfile.mkdtemp(prefix="sigmm-"))
            weakref.finalize(self, shutil.rmtree, self._home, ignore_errors=True)
        folder = self._home / "runs" / self.name
        folder.mkdir(parents=True, exist_ok=True)
        return folder / _file_name(name)

    def progress(self, items: Iterable[Item], label: str) -> Iterator[Item]:
        """Iterate over `items`, with a progress bar named `label` if someone is watching."""
        if not self.is_watched:
            return iter(items)
        from tqdm.auto import tqdm

        return iter(tqdm(items, label, leave=False, position=1))  # a training's bar takes place 0

    def write_paper_figures(self) -> None:
        """Write only the figures that have a number in the paper, in place of `finish`."""
        publish(self._folder, {n: file for n, file in self._files.items() if PAPER_FIGURE in n})

    def findings(self, lines: Iterable[str]) -> "Markdown":
        """The `lines` as a Markdown list that closes a notebook. A trial run says so above them."""
        from IPython.display import Markdown

        heading = f"**{TRIAL_RUN}.**\n\n" if self._is_trial else ""
        return Markdown(heading + "\n".join(f"- {line}" for line in lines))

    def finish(self) -> None:
        """Write the figures, the numbers and the notebook's own files, and show links to them.

        They replace those of an earlier run all together, so a notebook that fails changes none.
        """
        parameters = self.parameters | self._derived
        for name, asked in self.parameters.items() if self._is_trial else ():
            ran: Any = self._namespace.get(name)  # a trial run records the budgets that it cut
            if name.endswith(BUDGETS) and {type(asked), type(ran)} <= {int, float}:
                parameters[name] = min(asked, ran)
        files = self._files | (files_under(self._home, f"runs/{self.name}") if self._home else {})
        told = self._results, self._attachments, list(self._warnings), list(files)
        files[f"figures/{self.name}.json"] = numbers_json(self.name, parameters, *told).encode()
        publish(self._folder, files)
        self._home = self._folder
        own = [escaped(name) for name in files if name.startswith("runs/")]
        names = [n for n in files if n.endswith((".png", ".json")) and n.count("/") == 1]
        names += ["figures/claims.md"] * bool(self._attachments.get("claims"))
        links = [f"[{escaped(Path(name).name)}]({self._link}{quote(name)})" for name in names]
        show(f"This run wrote {', '.join(links + own)}{self._place}.")


def _file_name(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .,+=()-]*", name):
        raise ValueError(f"name must be a plain file name, got {name!r}")
    return name


def _read_parameters(
    notebook: str, namespace: dict[str, Any]
) -> tuple[Parameters, Parameters, Parameters]:
    """Settle the notebook's variables. Returns its parameters, derived code and given values.

    papermill takes a misspelt name in silence, overwrites the defaults, and tells the kernel
    nothing of the notebook, so only IPython's history can show what the parameters cell said. That
    has no tags, so the parameters cell is the last one that sets `output_dir`.
    """
    injected: Parameters = {}
    for source in reversed(history := namespace.get("In", [])):
        defaults, computed = assignments(source), derived(source)
        if source.startswith(INJECTED) and not injected:
            injected = defaults
        elif "output_dir" in defaults or ("output_dir" in computed and "quick" in defaults):
            refuse_unknown("parameter", injected, defaults, notebook)
            break
    else:
        simple = bool | int | float | str | tuple | None
        loose = {n: v for n, v in namespace.items() if isinstance(v, simple) and n[0] != "_"}
        source, defaults, computed = "", injected or loose, {}
    namespace.update(parameters := checked(defaults, namespace))
    given = {name: parameters[name] for name in injected}
    if (code := rederivation(source, given)) not in ("", *map(str.strip, history)):
        exec(code, namespace)
    return parameters, computed, given


def _saved(name: str, value: Any, code: str) -> Any:
    """A derived value as JSON or, if it is an object such as a function, as its code."""
    try:
        return plain(without_folders(value, name))
    except ValueError:
        return code
