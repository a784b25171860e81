"""A user's test that fails on a real lab: one run of pytest, with every option that helps to explain it."""

import re
import subprocess
import sys

import coverage

from lab.capture.pcap import read_datagrams
from lab.logs.files import read_logs
from tests.integration.machine import PATIENCE, eventually, routerlab

SCHEME = """from routerd.schemes import Scheme

class Mine(Scheme):
    def on_sample(self):
        print("sampled")
        if self.host.config.name == "nobody":
            print("never")
"""
TEST = """
async def test_fails(routerlab):
    async with routerlab("triangle.yaml", scheme="./mine.py") as lab:
        await lab.until(lambda: lab.events("daemon.output"))
        await lab.wait(1)
        await lab.cut("a", "b")
        await lab.until(lambda: lab.events("network.converged")[-1]["reason"] == "after cut a–b")
        assert lab.asleep
"""


def test_a_failed_test_pauses_and_leaves_its_evidence(runtime, triangle, tmp_path):
    (tmp_path / "mine.py").write_text(SCHEME)
    (tmp_path / "test_mine.py").write_text(TEST)
    options = ["--lab-backend=mininet", "--lab-logs=kept", "--lab-pause", "--lab-pcap", "--lab-log-level=debug"]
    command = [sys.executable, "-m", "coverage", "run", "--include=mine.py", "-m", "pytest", *options]
    told = tmp_path / "told"
    with (
        told.open("w") as output,
        subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE, stdout=output, stderr=output) as tests,
    ):
        try:
            lab = eventually(lambda: re.search(r"routerlab down (\S+)\n", told.read_text()))[1]
            assert "a → c → b" in routerlab("trace", lab, "a", "b").stdout
            routerlab("link", lab, "a", "b", "restore")
            routerlab("shell", lab, input="link b c down\n")
            routerlab("router", lab, "c", "kill")
            tests.communicate(b"\n", timeout=PATIENCE)
        finally:
            tests.kill()
    assert tests.returncode == 1, told.read_text()

    [folder] = (tmp_path / "kept").iterdir()
    assert "a → b " in routerlab("trace", folder, "a", "b", "--at", "0.5").stdout
    assert "a → c → b" in routerlab("trace", folder, "a", "b").stdout
    assert "failed" in routerlab("show", folder, "a", "power").stdout
    assert (folder / "report.html").exists() and any(read_datagrams(folder / "packets.pcapng"))
    log = read_logs(folder)
    assert {record["event"] for record in log} >= {"lsa.originated", "lsa.received", "daemon.output"}
    assert {record["event"] for record in log if record.get("by_hand")} == {"lab.restore", "lab.down", "lab.kill"}
    covered = coverage.CoverageData(tmp_path / ".coverage")
    covered.read()
    assert {5, 6, 7} & set(covered.lines(str(tmp_path / "mine.py"))) == {5, 6}
