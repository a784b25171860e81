"""`routerlab chaos`: random faults and load swings, each run judged by the safety rules."""

import json
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lab.cli.cluster import ClusterOption, WorkersOption, cluster_client
from lab.cli.options import JsonFlag, OutOption, with_options_except
from lab.cli.output.folders import fresh_folder
from lab.cli.output.terminal import err, notice, print_json, progress, say
from lab.cli.signals import run_async
from lab.files import write_whole
from lab.text import count

if TYPE_CHECKING:
    from lab.campaigns.chaos import Outcome
    from lab.campaigns.chaos.journal import Journal
    from lab.experiment.options import Options

_RECORD = "chaos.json"
_FORMAT = 1
_FAILURES = "failures"
_MOST_PROBLEMS = 3
_USUAL_SEEDS = 10


@with_options_except("scenario", "warm_up")
def chaos(
    options: "Options",
    span: Annotated[
        str | None, typer.Option("--seeds", metavar="A:B", help="From A up to, but without, B.  [default: ten seeds]")
    ] = None,
    shrink: Annotated[
        bool, typer.Option("--shrink/--no-shrink", help="Save a failing seed with only the events that it needs.")
    ] = True,
    cluster: ClusterOption = None,
    workers: WorkersOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Hunt for broken safety rules with random faults.

    Each seed draws faults and load swings. A case that fails is saved, with the command that replays it. NETWORK may
    also be random or random:FEWEST:MOST, for a new network of that many routers with each seed. After an interruption,
    the same command with the same --out resumes.
    """
    from lab.campaigns.chaos import parse_seeds, prepare_chaos, run_chaos, run_on_cluster
    from lab.campaigns.chaos.journal import FILE_NAME, Journal

    seeds = range(options.seed, options.seed + _USUAL_SEEDS) if span is None else parse_seeds(span)
    first = prepare_chaos(options, seeds[0])
    for text in first.notices:
        notice(text)
    journal = Journal(first, seeds)
    resume = out is not None and journal.is_in(out)
    folder = fresh_folder(out, f"chaos-{options.scheme}", [_RECORD, _FAILURES, FILE_NAME], resume)
    journal.open(folder)
    if resume:
        notice(f"resuming: {len(journal.accounts):,} of {count(len(seeds), 'seed')} are done")
    left = (seed for seed in seeds if seed not in journal.accounts)

    async def one_by_one(done: Callable[["Outcome"], None]) -> None:
        for seed in left:
            done(await run_chaos(options, seed, folder / _FAILURES, shrink))

    try:
        if cluster or workers:
            with cluster_client(cluster, workers) as client, _recording(journal, len(seeds), as_json) as done:
                for outcome in run_on_cluster(options, left, folder / _FAILURES, shrink, client):
                    done(outcome)
        else:
            with _recording(journal, len(seeds), as_json) as done:
                run_async(one_by_one(done))
    except KeyboardInterrupt:
        notice(f"to resume, run the same command with --out {shlex.quote(str(folder))}")
        raise
    finally:  # An interrupted hunt still tells what it has found.
        failed = _conclude(options, journal, folder, as_json)
    journal.finish()
    raise typer.Exit(1 if failed else 0)


@contextmanager
def _recording(journal: "Journal", total: int, quiet: bool) -> Iterator[Callable[["Outcome"], None]]:
    with progress() as bars:
        task = bars.add_task("seeds", total=total, completed=len(journal.accounts))

        def done(outcome: "Outcome") -> None:
            journal.add(account := outcome.account())
            if outcome.failed and not quiet:
                _tell_failure(outcome)
            elif bars.disable:
                verdict = "FAILED" if outcome.failed else "ok"
                err.print(f"seed {outcome.seed}: {count(account.faults, 'fault')}, {verdict}")
            bars.advance(task)

        yield done


def _conclude(options: "Options", journal: "Journal", folder: Path, as_json: bool) -> list[int]:
    """Returns the seeds that failed."""
    runs = journal.runs()
    failed = [run["seed"] for run in runs if run["problems"]]
    backend = "sim" if options.sim else "mininet"
    record = {"format": _FORMAT, "scheme": options.scheme, "backend": backend, "failed": failed, "runs": runs}
    write_whole(folder / _RECORD, json.dumps(record).encode() + b"\n")
    if as_json:
        print_json(record)
    elif runs:
        verdict = f"{len(failed):,} failed; see {folder / _FAILURES}" if failed else "no violation"
        faults = count(sum(run["faults"] for run in runs), "fault")
        say(f"{count(len(runs), 'seed')}, {faults}: {verdict}", "bold red" if failed else "green")
    return failed


def _tell_failure(outcome: "Outcome") -> None:
    say(f"seed {outcome.seed} failed", "bold red")
    case = outcome.case
    problems = case.problems if case and case.problems else outcome.problems
    for problem in problems[:_MOST_PROBLEMS]:
        say(f"  {problem}")
    if more := problems[_MOST_PROBLEMS:]:
        say(f"  and {len(more):,} more")
    if case:
        say(f"  saved with {len(case.scenario.events):,} of its {count(len(outcome.scenario.events), 'event')}")
        say(f"  replay: {outcome.command}")
