"""Feeds our parsers bad input, guided by coverage, and saves each input that is not refused cleanly."""

import argparse
import errno
import hashlib
import os
import random
import re
import resource
import signal
import subprocess
import sys
import traceback
from pathlib import Path

SECONDS_PER_INPUT = 5
"""Of CPU, with the cost of measuring coverage."""
MEMORY = 2 << 30
LONGEST_INPUT = 16 << 10
_ROOT = Path(__file__).parents[2]
_NUMBER = re.compile(rb"-?\d+(?:\.\d+)?")
_VALUE = re.compile(rb'"[^"\n]*"|\[[^][\n]*\]|[\w.]+')
_NUMBERS = (
    *(b"0", b"1", b"2", b"3", b"-1", b"1023", b"1e15", b"1e308", b"1e999", b"1e-12", b"5e-324", b"NaN", b"9" * 400),
    *(b"%d" % (2**power - 1) for power in (32, 62, 64)),
)
_VALUES = (b"", b'""', b"null", b"true", b"[]", b"{}", b"[[]]", rb'"\ud800"', rb'"\u0000"', "²".encode(), b"x" * 300)


class TooSlow(BaseException):
    """No parser's `except Exception` catches it."""


def main():
    parser = argparse.ArgumentParser(prog="scripts/fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="default: all, in turn")
    parser.add_argument("--seconds", type=int, default=600, help="for each target (default: 600)")
    parser.add_argument("--out", type=Path, default=_ROOT / ".fuzz", help="for corpora and findings (default: .fuzz)")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        return _fuzz(arguments.targets[0], arguments.seconds, arguments.out.absolute())

    from tests.fuzz.targets import TARGETS

    if arguments.seconds < 1:
        parser.error("--seconds must be at least 1")
    if unknown := set(arguments.targets) - set(TARGETS):
        parser.error(f"no target {min(unknown)!r}; choose from {', '.join(TARGETS)}")
    clean = [_supervise(name, TARGETS[name], arguments) for name in arguments.targets or TARGETS]
    return not all(clean)


def _supervise(name, target, arguments):
    """libFuzzer ends the process that it runs in, so each target has its own."""
    folder = arguments.out / name
    (folder / "corpus").mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (folder / "corpus" / f"seed-{number}").write_bytes(seed)
    command = [
        sys.executable,
        "-m",
        __spec__.name,
        name,
        "--child",
        f"--seconds={arguments.seconds}",
        f"--out={folder}",
    ]
    with (folder / "log").open("w") as log:
        status = subprocess.run(command, stdout=log, stderr=log).returncode
    log = (folder / "log").read_text(errors="replace")
    findings, runs = re.findall(r"^finding: (.*)", log, re.MULTILINE), re.search(r"^Done (\d+) runs", log, re.MULTILINE)
    if status or not runs:
        findings.append(f"the fuzzer itself ended early; see {folder / 'log'}")
    print(
        f"{name}: {int(runs[1]) if runs else 0:,} inputs; findings: {len(findings)}", *findings, sep="\n  ", flush=True
    )
    return not findings


def _fuzz(name, seconds, out):
    import atheris

    # It is never left, because schemes and some readers are imported at their first use.
    atheris.instrument_imports(include=["lab", "routerd"], enable_loader_override=False).__enter__()
    from tests.fuzz.targets import TARGETS

    def mutate(data, most, seed):
        chance = random.Random(seed)
        return _with_odd_value(data, chance)[:most] if chance.random() < 0.5 else atheris.Mutate(data, most)

    def attempt(data):
        try:
            signal.setitimer(signal.ITIMER_PROF, SECONDS_PER_INPUT)
            TARGETS[name].accepts(data, work)
        except (Exception, TooSlow) as error:
            signal.setitimer(signal.ITIMER_PROF, 0)
            _record(data, error, out, seen)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    def interrupt(*_):
        raise TooSlow(f"over {SECONDS_PER_INPUT} s of CPU")

    seen, work = set(), out / "work"
    work.mkdir(exist_ok=True)
    os.chdir(work)
    signal.signal(signal.SIGPROF, interrupt)
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    _confine(out)
    flags = f"-max_total_time={seconds}", f"-max_len={LONGEST_INPUT}", "-timeout=120", f"-artifact_prefix={out}/"
    atheris.Setup([name, *flags, str(out / "corpus")], attempt, custom_mutator=mutate)
    atheris.Fuzz()


def _with_odd_value(data, chance):
    """Changes of single bytes seldom make a number at the edge of its range, or a value of another type."""
    pattern, values = (_NUMBER, _NUMBERS) if chance.random() < 0.7 else (_VALUE, _VALUES)
    start, end = chance.choice([found.span() for found in pattern.finditer(data)] or [(0, 0)])
    return data[:start] + chance.choice(values) + data[end:]


def _record(data, error, out, seen):
    """One input for each kind of error and place in our code."""
    frames = traceback.extract_tb(error.__traceback__)
    last = [frame for frame in frames if frame.filename.startswith(str(_ROOT))][-1]
    cause = "".join(str(error).strip().splitlines()[-1:])[:120]
    place = f"{type(error).__name__} at {Path(last.filename).relative_to(_ROOT)}:{last.lineno}"
    if (key := (place, re.sub(r"[\d.]+", "", cause[:30]))) not in seen:
        seen.add(key)
        file = out / f"finding-{hashlib.blake2b(data, digest_size=4).hexdigest()}"
        file.write_bytes(data)
        file.with_suffix(".txt").write_text("".join(traceback.format_exception(error)), errors="backslashreplace")
        print(f"\nfinding: {file}: {place}: {cause!a}", flush=True)


def _confine(folder):
    """An input may name any file. Only the target's own and the code's can be opened, and no socket."""
    allowed = [path.resolve() for path in (folder, _ROOT, Path(sys.prefix), Path(sys.base_prefix))]

    def audit(event, arguments):
        if event == "socket.__new__":
            raise AssertionError("a target opens no socket")
        if event in ("open", "os.listdir", "os.scandir") and isinstance(arguments[0], str | Path):
            path = Path(os.path.realpath(arguments[0]))
            if not any(map(path.is_relative_to, allowed)):
                raise PermissionError(errno.EACCES, "outside the fuzzer's folder", str(path))

    sys.addaudithook(audit)


if __name__ == "__main__":
    sys.exit(main())
