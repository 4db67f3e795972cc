"""Hide known cells of a file again and again, and score each method's imputations."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bayesimp.cli import input_flags
from bayesimp.cli.printing import say
from bayesimp.errors import InputError, require_choice, require_whole

_OUTPUTS = {"output": ("-o", (".csv",)), "plot": ("--plot", (".png", ".svg", ".pdf"))}
_OF_AMPUTE = ("share", "mechanism", "columns", "shape")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN [--fit FORMULA] [--method NAME ...] [--plot FIGURE] [more options]"
    add = parser.add_argument_group("comparing").add_argument
    repeated: dict[str, Any] = {"action": "append"}
    add("--method", metavar="NAME", help="a method, or robust (repeatable)", **repeated)
    add("--fit", metavar="FORMULA", help="the regression to score (default: the columns' means)")
    add("--family", metavar="NAME", help="of --fit: gaussian (default), logistic or poisson")
    add("--runs", type=int, default=100, metavar="N", help="amputed tables (default: 100)")
    add("-m", type=int, default=10, metavar="N", help="imputations in each run (default: 10)")
    add("--seed", type=int, metavar="N", help="makes it repeatable (default: one is picked)")
    add("--ignore", metavar="COL", help="neither impute nor use a column (repeatable)", **repeated)
    add("--no-resample", action="store_true", help="use the same rows in every run")

    add = parser.add_argument_group("hiding").add_argument
    add("--column", dest="columns", metavar="COL", help="one to hide in (repeatable)", **repeated)
    add("--share", type=float, metavar="P", help="of the cells (default: the file's own, or 0.2)")
    add("--mechanism", type=str.upper, choices=("MCAR", "MAR", "MNAR"), help="default: MCAR")
    add("--shape", choices=("right", "left", "mid", "tail"), help="of MAR or MNAR (default: right)")

    add = parser.add_argument_group("writing").add_argument
    add("-o", "--output", metavar="OUT", help="the table of scores: .csv")
    add("--plot", metavar="FIGURE", help="their figure: .png, .svg or .pdf")
    input_flags.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    settings, paths = _settings(arguments), _paths(arguments)
    if arguments.censored:
        raise InputError(
            "A comparison hides exact values only. Drop --censored, and --ignore the column."
        )
    from bayesimp.evaluation.repetitions import compare
    from bayesimp.files.atomic import atomic

    comparison = compare(input_flags.read_input(arguments), arguments.fit, **settings)
    # First, so that a full disk does not cost the result.
    say(comparison)
    with ExitStack() as stack:
        drafts = {name: stack.enter_context(atomic(path)) for name, path in paths.items()}
        if "output" in drafts:
            comparison.table.to_csv(drafts["output"])
        if "plot" in drafts:
            comparison.plot().savefig(drafts["plot"], format=Path(arguments.plot).suffix[1:])
    if paths:
        say(f"\nWrote {' and '.join(paths.values())}")


def _settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `compare`."""
    if arguments.family is not None and arguments.fit is None:
        raise InputError("--family belongs to --fit. Add a formula.")
    if arguments.shape is not None and arguments.mechanism in (None, "MCAR"):
        raise InputError("--shape needs --mechanism MAR or MNAR.")
    given = {
        "methods": arguments.method and list(dict.fromkeys(arguments.method)),
        "amputation": {name: getattr(arguments, name) for name in _OF_AMPUTE},
        "runs": require_whole("--runs", arguments.runs, 2),
        "m": require_whole("-m", arguments.m, 2),
        "family": arguments.family,
        "resample": not arguments.no_resample,
        "seed": arguments.seed,
        "ignore": arguments.ignore,
    }
    return {name: value for name, value in given.items() if value is not None}


def _paths(arguments: argparse.Namespace) -> dict[str, str]:
    from bayesimp.files.atomic import require_writable

    paths = {name: path for name in _OUTPUTS if (path := getattr(arguments, name)) is not None}
    for name, path in paths.items():
        flag, extensions = _OUTPUTS[name]
        require_choice("extension", Path(path).suffix.lower(), extensions, flag)
        require_writable(path, [arguments.input])
    return paths
