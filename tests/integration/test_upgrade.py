import subprocess
import sys

from scripts.upgrade import ROOT


def test_released_daemons_are_upgraded_one_at_a_time_and_no_ping_is_lost(release):
    ended = subprocess.run([sys.executable, "-m", "scripts.upgrade", "speed"], cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert ended.stdout.count("upgraded; links asleep: 1; pings lost: 0 of") == 4
