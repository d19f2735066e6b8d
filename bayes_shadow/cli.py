"""The command line."""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from bayes_shadow.errors import CheckWarning, DataWarning, InputError
from bayes_shadow.files import replacing
from bayes_shadow.version import __version__

_BUNDLE = Path(__file__).parent / "data" / "bundle"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-shadow", description="Estimate the shadow economy, with credible intervals."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="fit the hybrid to the bundled United States data")
    demo.set_defaults(study=_BUNDLE / "united_states.toml", data=_BUNDLE / "us_quarterly.csv")
    fit = commands.add_parser("fit", help="fit a study file's model to your data")
    fit.add_argument("study", type=Path, metavar="STUDY.toml")
    fit.add_argument("--data", type=Path, required=True, metavar="FILE", help="the table of data")
    for command in (demo, fit):
        command.add_argument(
            "--out", type=Path, required=True, metavar="DIR", help="for the results"
        )
        for name in ("seed", "draws", "chains"):
            command.add_argument(f"--{name}", type=int, help="in place of the study's")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            # The summary at the end gives both kinds once.
            warnings.simplefilter("ignore", DataWarning)
            warnings.simplefilter("ignore", CheckWarning)
            _fit(arguments)
    except (InputError, OSError) as error:
        print(f"bayes-shadow: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bayes-shadow: interrupted; earlier results are as they were.", file=sys.stderr)
        return 130
    return 0


def _fit(arguments: argparse.Namespace) -> None:
    from bayes_shadow.data.reading import read_table
    from bayes_shadow.report.export import write_csv
    from bayes_shadow.study import FIT_KEYS, read_study

    study = read_study(arguments.study)
    data, notes = study.prepared(read_table(arguments.data))
    _require_writable(arguments.out)
    given = {k: v for k, v in vars(arguments).items() if k in FIT_KEYS and v is not None}
    fit = study.model.fit(data, **(study.settings | given), progress=sys.stderr.isatty())
    writers = {
        "shadow.csv": partial(write_csv, fit.shadow()),
        "parameters.csv": partial(write_csv, fit.parameters()),
        "checks.csv": partial(write_csv, fit.checks()),
        "fit.nc": fit.save,
        "shadow.png": partial(fit.plot().savefig, dpi=130),
    }
    _write_all(arguments.out, writers)
    print(*notes, fit, f"Wrote {', '.join(writers)} to {arguments.out}", sep="\n")


def _require_writable(folder: Path) -> None:
    """Find out before the fit, not after it, and leave nothing behind."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {str(folder)!r} ({error.strerror}). Give --out a writable folder."
        ) from error


def _write_all(folder: Path, writers: Mapping[str, Callable[[Path], Any]]) -> None:
    """No file is replaced until all are written, so that a folder never mixes two runs."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as pending:
        for name, write in writers.items():
            write(pending.enter_context(replacing(folder / name)))
