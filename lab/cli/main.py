"""The `routerlab` command: finds the subcommand, and turns the way it ends into a message and an exit status."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import typer

from lab.cli.output.terminal import complain
from lab.cli.parsing import Command
from lab.cli.signals import Signalled, raise_on_signals
from lab.errors import BadInput, LabFailure, suggestion

_MODULES = {
    "run": "run",
    "compare": "compare",
    "chaos": "chaos",
    "sweep": "sweep",
    "report": "report",
    "check": "check",
    "advise": "advise",
    "networks": "networks",
    "draw": "networks",
    "up": "labs",
    "down": "labs",
    "ls": "labs",
    "apply": "apply",
    "status": "status",
    "view": "view",
    "watch": "watch",
    "logs": "logs",
    "show": "show",
    "trace": "trace",
    "capture": "capture",
    "decode": "capture",
    "exec": "enter",
    "shell": "enter",
    "link": "change",
    "group": "change",
    "card": "change",
    "uplink": "change",
    "router": "change",
    "traffic": "change",
    "doctor": "doctor",
}
"""The module of this package that holds each command's function. Only the one that is asked for is imported."""

_ABOUT = """Run routers that save energy, on Mininet or in virtual time, and look inside them.

Try:  routerlab run abilene --scheme speed --sim

Exit status: 0 success; 1 a safety rule was broken or the lab failed; 2 bad input.
Each command has its own --help, and --version tells the version.
"""
_HELP_LAYOUT: dict[str, Any] = {"max_content_width": 110}
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
"""At Python's own 700, looking for garbage is a tenth of the time that imports take."""


def main(arguments: Sequence[str] | None = None) -> int:
    # A lab has a process for each router, and its matrices are too small to gain from threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # The end of the process frees everything, with no search for cycles.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a name that the terminal's encoding lacks
    try:
        with raise_on_signals():
            status = _dispatch(list(sys.argv[1:] if arguments is None else arguments))
            sys.stdout.flush()
    except BrokenPipeError:
        # The interpreter flushes once more as it ends, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except Signalled as stop:
        return 128 + stop.number
    except Exception as error:
        if os.environ.get("ROUTERLAB_DEBUG"):
            raise
        message, status = _explain(error)
        complain(message)
    return status


def _dispatch(arguments: list[str]) -> int:
    match arguments:
        case ["--version"]:
            from importlib.metadata import version

            print(f"routerlab {version('routerd')}")
            return 0
        case [] | ["help" | "-h" | "--help"]:
            arguments, names = ["--help"], list(_MODULES)
        case ["help", name, *_]:
            arguments, names = [name, "--help"], [name]
        case _:
            names = arguments[:1]
    group = typer.main.get_group(_application(names))
    try:
        if arguments == ["--help"]:
            print(group.get_help(group.context_class(group, info_name="routerlab", **_HELP_LAYOUT)))
            return 0
        name, *words = arguments
        with group.commands[name].make_context(f"routerlab {name}", words, **_HELP_LAYOUT) as context:
            context.command.invoke(context)
    except typer.Exit as end:
        return end.exit_code
    return 0


def _application(names: list[str]) -> typer.Typer:
    application = typer.Typer(help=_ABOUT, rich_markup_mode=None)
    for name in names:
        if name not in _MODULES:
            raise BadInput(f"unknown command {name!r}{suggestion(name, _MODULES) or '; see routerlab --help'}")
        module = import_module(f"lab.cli.commands.{_MODULES[name]}")
        # A trailing underscore keeps a function from hiding a built-in name.
        function = getattr(module, f"{name}_", None) or getattr(module, name)
        application.command(name, cls=Command, short_help=(function.__doc__ or "").partition("\n")[0])(function)
    return application


def _explain(error: Exception) -> tuple[str, int]:
    match error:
        case BadInput():
            return str(error), 2
        case LabFailure():
            return str(error), 1
        case typer.TyperException():
            context = getattr(error, "ctx", None)
            hint = f" (see {context.command_path} --help)" if context else ""
            return error.format_message() + hint, error.exit_code
        case OSError(filename=str(path), strerror=str(cause)):
            return f"{path}: {cause}", 1
        case OSError(strerror=str(cause)):
            return cause, 1
        case _:
            return f"unexpected {type(error).__name__}: {error} (set ROUTERLAB_DEBUG=1 to see where)", 1
