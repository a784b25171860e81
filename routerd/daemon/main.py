"""The `routerd` command."""

import argparse
import asyncio
import json
import os
import signal
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from routerd.daemon.config import DaemonConfig
    from routerd.model.actions import Log

_KEPT = "; the daemon goes on with the configuration that it has"


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def _run(arguments: Sequence[str] | None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # read as NumPy is imported; a router has no use for more
    from routerd.daemon.config import ConfigError, load_config
    from routerd.router.inspection import TOPICS

    options = _parser(list(TOPICS)).parse_args(arguments)
    try:
        config = load_config(options.config)
    except ConfigError as error:
        _fail(2, f"{error}{_KEPT * options.reload}")
    if options.check:
        _say(f"{options.config}: valid; scheme {config.scheme}, {len(config.interfaces)} links to routers")
        return 0
    if sys.platform != "linux":
        _fail(1, "the daemon needs Linux; elsewhere, use routerlab with --sim")
    if options.restore:
        return _restore(config)
    if options.show or options.reload:
        if config.control is None:
            advice = "add `control: PATH` and restart the daemon" + ", or send it SIGUSR2" * options.reload
            _fail(2, f"{options.config} names no control socket; {advice}")
        return _show(config.control, options.show) if options.show else _reload(config.control, options.config)

    from routerd.daemon.service import serve
    from routerd.daemon.systemd import Notifier

    status = serve(config, Notifier(os.environ), Path(options.config))
    if threading.active_count() > 1:  # a solver cannot be interrupted, and the interpreter must not end under it
        os._exit(status)
    return status


def _parser(topics: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="routerd",
        description="A link-state router that saves energy. It runs in the foreground until SIGTERM or Ctrl-C.",
        epilog="Exit status: 0 success; 1 the daemon failed or does not answer; 2 bad input.",
    )
    parser.add_argument("-c", "--config", required=True, metavar="FILE", help="the router's configuration, in YAML")
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--check", action="store_true", help="check the configuration, and start nothing")
    instead.add_argument("--reload", action="store_true", help="have the running daemon read its configuration again")
    instead.add_argument(
        "--restore", action="store_true", help="wake every link, and put back every cost, that an ended daemon left"
    )
    instead.add_argument(
        "--show", choices=topics, metavar="TOPIC", help=f"ask the running daemon, and print JSON: {', '.join(topics)}"
    )
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        _say(f"routerd {version('routerd')}")
        parser.exit()


def _show(path: str, topic: str) -> int:
    from routerd.daemon.control import ControlError, query

    try:
        _say(json.dumps(asyncio.run(query(path, topic)), indent=2))
    except ControlError as error:
        _fail(1, str(error))
    return 0


def _reload(path: str, file: str) -> int:
    from routerd.daemon.control import ControlError, Refused, reload

    try:
        changed = asyncio.run(reload(path, Path(file).absolute()))
    except Refused as error:
        _fail(2, f"{error}{_KEPT}")
    except ControlError as error:
        _fail(1, str(error))
    _say(f"{file}: reloaded; changed: {', '.join(changed) or 'nothing'}")
    return 0


def _restore(config: "DaemonConfig") -> int:
    from routerd.daemon.restore import restore

    done: list[Log] = []
    try:
        asyncio.run(restore(config, done.append))
    except OSError as error:
        _fail(1, str(error.strerror or error))
    finally:
        for fields in (entry.fields for entry in done):
            change = f"cost {fields['old']} is {fields['new']} again" if "old" in fields else "woken"
            _say(f"{fields['interface']}: {change}")
    if not done:
        _say("nothing was left changed")
    return 0


def _say(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the interpreter flushes again as it ends
        if isinstance(error, BrokenPipeError):  # as when `head` has seen enough
            raise SystemExit(128 + signal.SIGPIPE) from None
        _fail(1, f"the output cannot be written: {error.strerror}")


def _fail(status: int, message: str) -> NoReturn:
    printable = "".join(character if character.isprintable() else ascii(character)[1:-1] for character in message)
    print(f"routerd: {printable}", file=sys.stderr)
    raise SystemExit(status)
