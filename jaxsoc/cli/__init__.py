"""The `jaxsoc` command.

Each command is a module with `add_arguments(parser)` and `run(args)`. Only the chosen one is
imported, so that `advise` does not wait for pandas and matplotlib.
"""

import argparse
import gc
import importlib
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib.metadata import PackageNotFoundError, version

from jaxsoc._files import keeping_inputs, writing_all
from jaxsoc._flags import naming_flags
from jaxsoc._shadowing import check_calibration_is_ours
from jaxsoc._streams import for_messages, for_results
from jaxsoc.errors import InputError, SolverError

_COMMANDS = {
    "demo": "run a backtest on a generated market and write its report",
    "examples": "copy the example files that the manual uses into a folder",
    "import": "read exports, say what was found, and write the market table",
    "fetch": "download the market table from SMARD",
    "calibrate": "fit the model to data",
    "solve": "compute a trading policy, and its expected P&L for one product",
    "bids": "give each product of a forecast its curve for the day-ahead auction",
    "forecast": "give the latest forecast of each open product, as a backtest makes it",
    "orders": "say what to trade now in every product of a book",
    "advise": "say what to trade now in one product, from a saved policy",
    "backtest": "compare strategies over past days",
    "compare": "set backtests side by side, paired by day",
    "portfolio": "find what each farm costs alone and in a pool, and quote its fee",
    "study": "run one of the paper's studies",
}
_SHARDED = (
    "demo",
    "backtest",
    "portfolio",
    "study",
)  # The others would leave further devices idle.
_OBJECTS_PER_COLLECTION = 50_000  # Tracing makes millions of objects, and few of them are garbage.


def _version() -> str:
    try:
        return version("jaxsoc")
    except PackageNotFoundError:  # A checkout on PYTHONPATH has no metadata.
        return "(not installed)"


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxsoc", description="Optimal intraday power trading for wind producers."
    )
    parser.add_argument("--version", action="version", version=f"jaxsoc {_version()}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, job in _COMMANDS.items():
        command = commands.add_parser(name, help=job, description=job, allow_abbrev=False)
        if name == chosen:
            if name == "calibrate":
                check_calibration_is_ours()
            module = importlib.import_module(f"jaxsoc.cli._{name}")
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print the result as JSON")
            command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextmanager
def _printing() -> Iterator[None]:
    with redirect_stdout(stream := for_results(sys.stdout)):
        try:
            yield
        finally:
            stream.flush()


@contextmanager
def _importing(*, is_own_process: bool) -> Iterator[None]:
    """Keep the garbage collector away from the modules, which takes a tenth off a short command."""
    if not is_own_process:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        gc.enable()


def _start_jax(command: str) -> None:
    from jaxsoc._runtime import prepare, split_cpu  # `--help` does not wait for JAX.

    prepare()
    if command in _SHARDED:
        split_cpu()


def _run(args: argparse.Namespace) -> None:
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        if args.command != "examples":
            # In a cluster this replaces standard output, so it comes before the guard.
            _start_jax(args.command)
        with keeping_inputs(), writing_all(), _printing():
            args.run(args)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The status is 0, 1 for a failed solve, 2 for bad input, or a signal's."""
    words = list(sys.argv[1:] if argv is None else argv)
    name = "jaxsoc"
    with redirect_stderr(for_messages(sys.stderr)), naming_flags():
        try:
            with _printing(), _importing(is_own_process=argv is None):
                args = _parser(words[0] if words else None).parse_args(words)
            name = f"jaxsoc {args.command}"
            _run(args)
        except BrokenPipeError:  # The reader has left, as `head` does.
            return 141
        except (InputError, SolverError) as error:
            print(f"{name}: error: {error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            print(f"{name}: interrupted", file=sys.stderr)
            return 130
    return 0
