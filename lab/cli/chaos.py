"""`routerlab chaos`: random faults and load swings, each run judged by the safety rules."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lab.cli.folders import fresh_folder
from lab.cli.options import JsonFlag, OutOption, with_options_except
from lab.cli.signals import run_async
from lab.cli.terminal import err, notice, print_json, progress, say
from lab.text import count

if TYPE_CHECKING:
    from lab.campaigns.chaos import Outcome
    from lab.experiment.options import Options

_RECORD = "chaos.json"
_FORMAT = 1
_FAILURES = "failures"
_MOST_PROBLEMS = 3
_USUAL_SEEDS = 10


@with_options_except("scenario")
def chaos(
    options: "Options",
    span: Annotated[
        str | None, typer.Option("--seeds", metavar="A:B", help="From A up to, but without, B.  [default: ten seeds]")
    ] = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Hunt for broken safety rules with random faults.

    Each seed draws faults and load swings. A case that fails is saved, with the command that replays it. NETWORK may
    also be random or random:FEWEST:MOST, for a new network of that many routers with each seed.
    """
    from lab.campaigns.chaos import parse_seeds, prepare_chaos

    seeds = range(options.seed, options.seed + _USUAL_SEEDS) if span is None else parse_seeds(span)
    for text in prepare_chaos(options, seeds[0]).notices:
        notice(text)
    folder = fresh_folder(out, f"chaos-{options.scheme}", [_RECORD, _FAILURES])
    runs: list[dict[str, Any]] = []
    try:
        run_async(_hunt(options, seeds, folder / _FAILURES, runs, quiet=as_json))
    finally:  # An interrupted hunt still tells what it has found.
        failed = [run["seed"] for run in runs if run["problems"]]
        backend = "sim" if options.sim else "mininet"
        record = {"format": _FORMAT, "scheme": options.scheme, "backend": backend, "failed": failed, "runs": runs}
        (folder / _RECORD).write_text(json.dumps(record) + "\n")
        if as_json:
            print_json(record)
        elif runs:
            verdict = f"{len(failed):,} failed; see {folder / _FAILURES}" if failed else "no violation"
            faults = count(sum(run["faults"] for run in runs), "fault")
            say(f"{count(len(runs), 'seed')}, {faults}: {verdict}", "bold red" if failed else "green")
    raise typer.Exit(1 if failed else 0)


async def _hunt(options: "Options", seeds: range, failures: Path, runs: list[dict[str, Any]], quiet: bool) -> None:
    from lab.campaigns.chaos import run_chaos

    with progress() as bars:
        task = bars.add_task("seeds", total=len(seeds))
        for seed in seeds:
            outcome = await run_chaos(options, seed, failures)
            runs.append(_account(outcome))
            if outcome.failed and not quiet:
                _tell_failure(outcome)
            elif bars.disable:
                err.print(f"seed {seed}: {count(runs[-1]['faults'], 'fault')}, {'FAILED' if outcome.failed else 'ok'}")
            bars.advance(task)


def _account(outcome: "Outcome") -> dict[str, Any]:
    faults = outcome.result.faults if outcome.result else []
    return {
        "seed": outcome.seed,
        "problems": outcome.problems,
        "faults": len(faults),
        "longest_outage": max((fault.outage for fault in faults), default=0.0),
        "recovery_share": outcome.result.summary.recovery_share if outcome.result else None,
        "saved": outcome.saved and str(outcome.saved),
        "command": outcome.command,
    }


def _tell_failure(outcome: "Outcome") -> None:
    say(f"seed {outcome.seed} failed", "bold red")
    for problem in outcome.problems[:_MOST_PROBLEMS]:
        say(f"  {problem}")
    if more := outcome.problems[_MOST_PROBLEMS:]:
        say(f"  and {len(more):,} more")
    say(f"  replay: {outcome.command}")
