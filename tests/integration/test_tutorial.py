"""Follows docs/tutorial.md as a reader would: saves its files, and types its commands."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text()
POINTS = [
    r"ATLAng–HSTNng wakes",
    r"link\.waking +to HSTNng",
    r"Links asleep +0\.0 +0\.9",
    r"d–a .* asleep",
    r"a → b → c → d +delivered",
    r"eth1\S* +DOWN",
    r"a → d +delivered",
    r"link\.waking .* cannot be reached",
    r"Expectations +2 of 2 met",
    r"(?s)5\.000 \(lab\) .* cut b–c.*no carrier.*link\.waking.*route\.changed.*converged [^\n]* cut b–c",
    r"b +info +route\.changed +for c, d now none, was via c: link b–c went down",
    r"(?s) a +info [^\n]* for c[^\n]* via d, was via b: [^\n]*a–d is awake again.* b +info [^\n]* for c",
    r"a → b +no route",
    r"a → d → c +delivered",
    r"1 passed",
    r"(?s)TimeoutError.*asleep: c–d.*1 failed",
    r"link\.asleep +to c on eth0: its capacity is 1000 Mbit/s",
    r"link\.held +to a on eth1: its capacity is 10000 Mbit/s",
    r"d–a sleeps",
    r"no violation",
]
"""What the text relies on. A command whose output shows one of these in the tutorial must really print it."""
LOOKS = ("routerlab status", "routerlab trace ring", "routerlab logs ring")
"""These change nothing, and a reader gives the lab time before typing them."""


def test_the_tutorial_works_as_it_is_written(runtime, tmp_path):
    for name, text in re.findall(r"Save\s+this\s+as\s+`(.*?)`:\s+```\w+\n(.*?)```", TUTORIAL, re.DOTALL):
        (tmp_path / name).write_text(text)
    session = "".join(re.findall(r"```console\n(.*?)```", TUTORIAL, re.DOTALL))
    assert [point for point in POINTS if not re.search(point, session)] == []
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin"}

    for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", session, re.MULTILINE):
        points = [point for point in POINTS if re.search(point, shown)]
        status = 1 if re.search("1 failed|no route", shown) else 0
        deadline = time.monotonic() + (30 if command.startswith(LOOKS) else 0)
        while True:
            ended = subprocess.run(command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True)
            output = ended.stdout + ended.stderr
            if ended.returncode == status and all(re.search(point, output) for point in points):
                break
            assert time.monotonic() < deadline, f"$ {command}\n{output}"
