"""What `csiloc` and `trainer` share: finding their commands, logging, and ending with one clear message."""

import argparse
import importlib
import io
import logging
import os
import pkgutil
import sys
import textwrap
from collections.abc import Callable, Sequence
from typing import NoReturn, TypeAlias

from edge import __version__
from edge.errors import InputError, without_secrets

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Run: TypeAlias = Callable[[argparse.Namespace], int | None]

# Exit statuses. The first is argparse's own, and the others are the shell's 128 plus the signal's number.
BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141
TEXT_COLUMNS = 100  # Help and reports are wrapped to this width.


def add_command(commands: Commands, name: str, summary: str, examples: str, run: Run | None) -> argparse.ArgumentParser:
    """A command's parser. `examples` holds one command line a line; `run` may return an exit status."""
    parser = commands.add_parser(
        name,
        help=summary.partition(". ")[0].rstrip(".") + ".",
        description=textwrap.fill(summary, TEXT_COLUMNS),
        epilog=_examples(examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    if run:
        parser.set_defaults(run=run)
    return parser


def run_program(program: str, summary: str, examples: str, package: str, words: Sequence[str] | None) -> int:
    """Run one of the commands that the modules of `package` register, and return its exit status."""
    # The matrices are small, so more threads only spin; on a busy computer, for many times as long as the work.
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # Read by torch and OpenBLAS as they load.
    parser = _Parser(
        program, description=summary, epilog=_examples(examples), formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--version", action="version", version=f"{program} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for _, name, _ in pkgutil.iter_modules(importlib.import_module(package).__path__):
        if not name.startswith("_"):
            module = importlib.import_module(f"{package}.{name}")
            if hasattr(module, "register"):
                module.register(commands)
    if not (sys.argv[1:] if words is None else words):
        parser.print_help(sys.stderr)
        return BAD_INPUT
    arguments = parser.parse_args(words)
    _log_to_standard_error()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # The locale may lack the letters of a name.
    try:
        status = arguments.run(arguments) or 0
        sys.stdout.flush()
        return status
    except InputError as error:
        print(f"{program}: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"{program}: {place}{error.strerror or error}; check the path and its permissions", file=sys.stderr)
    return BAD_INPUT


def _examples(lines: str) -> str:
    return "examples:\n" + textwrap.indent(textwrap.dedent(lines).strip(), "  ")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(without_secrets(message))


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = without_secrets(super().format(record))
        return f"{record.levelname.lower()}: {text}" if record.levelno > logging.INFO else text


def _log_to_standard_error() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for package in ("edge", "export", "trainer"):
        logging.getLogger(package).setLevel(logging.INFO)
