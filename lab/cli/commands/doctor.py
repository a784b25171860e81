"""`routerlab doctor`: can this machine run a real lab?"""

from dataclasses import asdict

import typer
from rich.text import Text

from lab.cli.attach import require_linux
from lab.cli.options import JsonFlag
from lab.cli.output.terminal import print_json, print_table, say, table
from lab.text import printable


def doctor(as_json: JsonFlag = False) -> None:
    """Check that this machine can run a real lab.

    Says how to fix what is missing. Exit status 1 if a real lab cannot run; the simulator needs none of it.
    """
    require_linux()
    from lab import emulator

    checks = emulator.doctor()
    ready = all(check.ok or not check.required for check in checks)
    if as_json:
        print_json({"ok": ready, "checks": [asdict(check) for check in checks]})
    else:
        rows = table("", "", "")
        for check in checks:
            failure = Text("FAILED", "bold red") if check.required else Text("warning", "yellow")
            rows.add_row(Text("ok", "green") if check.ok else failure, check.name, printable(check.detail))
            if not check.ok and check.fix:
                rows.add_row("", "", Text(f"fix: {check.fix}", "bold"))
        print_table(rows)
        say("This machine can run real labs." if ready else "Real labs cannot run here yet; --sim works all the same.")
    raise typer.Exit(0 if ready else 1)
