"""The command line."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr
from functools import partial
from pathlib import Path
from typing import Any

from bayes_shadow.errors import CheckWarning, DataWarning, InputError
from bayes_shadow.files import noting_inputs, replacing_all, require_no_input, writable_folder
from bayes_shadow.inference.progress import waiting
from bayes_shadow.version import __version__

Writers = Mapping[str, Callable[[Path], Any]]
_READING = {
    "sheet": "the sheet of a workbook, or the file within an archive",
    "encoding": "the text encoding of the data file",
    "separator": "the character between values",
    "decimal": "the decimal mark, a point or a comma",
}
_ROWS = {
    "header_rows": "the rows that hold the column names, counted from 1",
    "skip_rows": "the rows to leave out, counted from 1",
}
_SAMPLING = {
    "seed": "the random seed",
    "draws": "the number of draws (per chain, in a fit)",
    "chains": "the number of Markov chains",
}
_IN_FILES = {
    **dict.fromkeys(("fit.checks()", "fit.dropped()"), "checks.csv"),
    **dict.fromkeys(("fit.table()", "fit.report(path)"), "report.html"),
}
_SWEEP_FILES = ("sweep.csv", "paths.csv", "tornado.png", "specification_curve.png")
_BUNDLE = Path(__file__).parent / "data" / "bundle"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-shadow", description="Estimate the shadow economy, with credible intervals."
    )
    parser.add_argument("--version", action="version", version=__version__)
    file: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    commands = parser.add_subparsers(dest="command", required=True)
    country = commands.add_parser("country", help="print the latest estimate for one country")
    country.add_argument("name", nargs="+", metavar="WORD", help="one country's name or ISO code")
    country.add_argument(
        "--tax-rate",
        type=float,
        default=20,
        help="the tax rate, in percent, for the estimate of lost revenue (default: 20)",
    )
    country.add_argument(
        "--fit", help="a fit.nc from `bayes-shadow world` (default: the bundled estimate)", **file
    )
    country.add_argument(
        "--out", type=Path, metavar="DIR", help="a folder for a chart, a table and an HTML report"
    )
    world = commands.add_parser("world", help="re-estimate the shadow economy of every country")
    world.add_argument(
        "--data", help="a table of the causes (default: download them from the World Bank)", **file
    )
    world.add_argument(
        "--benchmarks", help="your own benchmarks, to add to the bundled ones", **file
    )
    demo = commands.add_parser(
        "demo", help="fit a model to bundled United States data, and export the world estimate"
    )
    demo.set_defaults(study=_BUNDLE / "united_states.toml", data=_BUNDLE / "us_quarterly.csv")
    fit = commands.add_parser("fit", help="fit a study file's model to your data")
    fit.add_argument(
        "--columns",
        choices=["all", "used"],
        default="all",
        help="which columns of the data to save in fit.nc (default: all)",
    )
    sweep = commands.add_parser(
        "sweep", help="refit under each setting in the study file's [grid]; resumes if interrupted"
    )
    sweep.add_argument(
        "--one-at-a-time",
        action="store_true",
        help="vary one key of the grid at a time, instead of fitting every combination",
    )
    solve = commands.add_parser("solve", help="solve a study file's equilibrium model")
    solve.add_argument("study", type=Path, metavar="STUDY.toml", help="the study file")
    for command in (fit, sweep):
        command.add_argument("study", type=Path, metavar="STUDY.toml", help="the study file")
        command.add_argument("--data", required=True, help="the data file", **file)
        for name, purpose in _READING.items():
            command.add_argument(f"--{name}", help=f"{purpose} (default: detected)")
        for name, purpose in _ROWS.items():
            option = f"--{name.replace('_', '-')}"
            command.add_argument(option, type=int, nargs="*", metavar="N", help=purpose)
    for command in (world, demo, fit, sweep, solve):
        command.add_argument(
            "--out", type=Path, required=True, metavar="DIR", help="the folder for the results"
        )
        for name in ("seed", "draws", "chains")[: 2 if command is solve else 3]:
            overrides = "; overrides the study file" * (command is not world)
            command.add_argument(f"--{name}", type=int, help=_SAMPLING[name] + overrides)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        # In a log, progress goes with the output, so that the error stream holds only errors.
        progress = sys.stderr if sys.stderr.isatty() else sys.stdout
        with (
            warnings.catch_warnings(),
            noting_inputs(),
            redirect_stderr(progress),
            waiting("Loading the libraries and the data", True),
        ):
            # The text at the end gives both kinds once.
            warnings.simplefilter("ignore", DataWarning)
            warnings.simplefilter("ignore", CheckWarning)
            _run(arguments)
    except (InputError, OSError) as error:
        print(f"bayes-shadow: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bayes-shadow: interrupted; earlier results are unchanged.", file=sys.stderr)
        return 130
    return 0


def _run(arguments: argparse.Namespace) -> None:
    commands = {"solve": _equilibrium, "country": _country, "world": _world, "demo": _demo}
    summary, writers = commands.get(arguments.command, _study)(arguments)
    if arguments.out is not None:
        folder = Path(arguments.out).expanduser()
        _write_all(folder, writers)
        summary += f"\n\nWrote {', '.join(writers)} to {folder}"
    _show(summary)


def _show(text: str) -> None:
    """A console that cannot show a country's name must not turn success into a traceback."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))


def _given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {k: v for k in names if (v := getattr(arguments, k, None)) is not None}


def _csv(table: Any) -> Callable[[Path], None]:
    from bayes_shadow.report.export import write_csv

    return partial(write_csv, table)


def _country(arguments: argparse.Namespace) -> tuple[str, Writers]:
    from bayes_shadow.loading import load
    from bayes_shadow.published.estimate import world

    estimate = world() if arguments.fit is None else load(arguments.fit)
    if not hasattr(estimate, "country"):
        raise InputError(
            "The file given to --fit holds the wrong kind of fit. Give a fit.nc from "
            "`bayes-shadow world`, or a saved bs.Anchored fit whose benchmarks have a column "
            "'concept'."
        )
    with _printing_data_warnings():
        country = estimate.country(" ".join(arguments.name), tax_rate=arguments.tax_rate)
    return repr(country), {
        "country.csv": _csv(country.table()),
        "country.png": lambda path: country.plot().savefig(path, dpi=130),
        "report.html": country.report,
    }


def _world(arguments: argparse.Namespace) -> tuple[str, Writers]:
    from bayes_shadow.published.recipe import world_model, world_panel

    folder = writable_folder(arguments.out)
    with _printing_data_warnings():
        model, panel = world_model(arguments.benchmarks), world_panel(arguments.data)
    require_no_input(folder, _foreseen(model))
    fit = model.fit(panel, "iso3", "year", **_given(arguments, _SAMPLING))
    return repr(fit), _outputs(fit, "all")


def _demo(arguments: argparse.Namespace) -> tuple[str, Writers]:
    from bayes_shadow.published.estimate import world

    (summary, writers), estimate = _study(arguments), world()
    tables = {"shadow": estimate.shadow(), "validation": estimate.scores()}
    tables |= {"parameters": estimate.parameters(), "checks": estimate.checks()}
    return f"{summary}\n\n{estimate!r}", {
        **writers,
        **{f"world/{name}.csv": _csv(table) for name, table in tables.items()},
        "world/fit.nc": estimate.save,
        "world/report.html": estimate.report,
        "world/shadow.png": partial(estimate.plot_map().savefig, dpi=130),
    }


def _study(arguments: argparse.Namespace) -> tuple[str, Writers]:
    from bayes_shadow.data.reading.tables import read_table
    from bayes_shadow.study import FIT_KEYS, read_study

    study = read_study(arguments.study)
    with _printing_data_warnings():
        table = read_table(arguments.data, **_given(arguments, [*_READING, *_ROWS]))
    data, notes = study.prepared(table)
    folder = writable_folder(arguments.out)
    settings: dict[str, Any] = study.settings | _given(arguments, FIT_KEYS) | {"progress": True}
    if arguments.command == "sweep":
        require_no_input(folder, _SWEEP_FILES)
        combine = "one_at_a_time" if arguments.one_at_a_time else "all"
        settings |= {"combine": combine, "folder": folder / "settings"}
        result, writers = _sweep(study, data, settings)
    else:
        require_no_input(folder, _foreseen(study.model))
        result = study.model.fit(data, **settings)
        writers = _outputs(result, getattr(arguments, "columns", "all"))
        return "\n".join([*notes, _with_data_notes(result)]), writers
    return "\n".join([*notes, repr(result)]), writers


def _with_data_notes(fit: Any) -> str:
    """The summary, after what Python would have warned of, and naming files in place of methods."""
    from bayes_shadow.report.display import wrapped

    summary = repr(fit)
    found = fit.checks().query("check in ('data', 'dropped_rows') and status != 'ok'")["message"]
    notes = [f"{wrapped(text)}\n\n" for text in found if text not in " ".join(summary.split())]
    for method, file in _IN_FILES.items():
        summary = summary.replace(method, file)
    return "".join(notes) + summary


def _equilibrium(arguments: argparse.Namespace) -> tuple[str, Writers]:
    from bayes_shadow.study import read_equilibrium

    model, settings = read_equilibrium(arguments.study)
    writable_folder(arguments.out)
    equilibria = model.solve(**settings | _given(arguments, _SAMPLING))
    return repr(equilibria), {
        "equilibria.csv": _csv(equilibria.table()),
        "claims.csv": _csv(equilibria.claims()),
        "equilibria.png": partial(equilibria.plot().savefig, dpi=130),
    }


@contextmanager
def _printing_data_warnings() -> Iterator[None]:
    """For those that no summary repeats."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        yield
    for warning in caught:
        if warning.category is DataWarning:
            _show(str(warning.message))


def _foreseen(model: Any) -> list[str]:
    """The names that `_outputs` will give to the files of this model's fit."""
    from bayes_shadow.data.concepts import PARTS
    from bayes_shadow.estimators.anchored.estimator import Anchored
    from bayes_shadow.estimators.average.estimator import ModelAverage
    from bayes_shadow.estimators.cash_calibration.estimator import CalibratedCash
    from bayes_shadow.estimators.mimic.index_fit import IndexFit
    from bayes_shadow.specification import steps_of

    tables = ["index" if issubclass(steps_of(model).classes[1], IndexFit) else "shadow"]
    if isinstance(model, Anchored):
        tables += ["validation", *(PARTS if "concept" in model.benchmarks else ())]
    if isinstance(model, CalibratedCash):
        tables += ["validation", *PARTS]
    if isinstance(model, ModelAverage):
        tables += ["inclusion"]
    for k in range(len(getattr(model, "varies_by", ()))):
        tables += [f"shadow_by_group_{k + 1}" if k else "shadow_by_group"]
    names = [f"{name}.csv" for name in (*tables, "parameters", "checks")]
    return [*names, "fit.nc", "report.html", f"{tables[0]}.png"]


def _outputs(fit: Any, columns: str) -> Writers:
    from bayes_shadow.results.fit import outputs_of

    with waiting("Computing the diagnostics and tables", True):
        tables, cover = outputs_of(fit)
    return {
        **{f"{name}.csv": _csv(table) for name, table in tables.items()},
        "parameters.csv": _csv(fit.parameters()),
        "checks.csv": _csv(fit.checks()),
        "fit.nc": partial(fit.save, columns=columns),
        "report.html": fit.report,
        f"{next(iter(tables), 'parameters')}.png": partial(cover.savefig, dpi=130),
    }


def _sweep(study: Any, data: Any, settings: dict[str, Any]) -> tuple[Any, Writers]:
    from bayes_shadow.analysis.sweep import sweep

    if not study.grid:
        raise InputError(
            'The study has no [grid]. Add one, with lines like errors = ["iid", "ar1"].'
        )
    result = sweep(study.model, data, study.grid, **settings)
    table = result.table()
    if (table["status"] == "error").all():
        raise InputError(f"No setting could be fitted. The first error was: {table['message'][0]}")
    writers: list[Callable[[Path], Any]] = [_csv(table), _csv(result.paths())]
    for figure in (result.plot_tornado(), result.plot_specification_curve()):
        writers.append(partial(figure.savefig, dpi=130))
    return result, dict(zip(_SWEEP_FILES, writers, strict=True))


def _write_all(folder: Path, writers: Writers) -> None:
    """No file is replaced until all are written, so that a folder never mixes two runs."""
    require_no_input(folder, writers)
    paths = [folder / name for name in writers]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
    with replacing_all(paths) as scratches, waiting("Writing the tables, plots and reports", True):
        for write, scratch in zip(writers.values(), scratches, strict=True):
            write(scratch)
