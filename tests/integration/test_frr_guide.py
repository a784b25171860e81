"""Follows docs/frr/guide.md as a reader would, in namespaces that end with the test."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryFile

import pytest

from lab.emulator.system.namespaces import isolated, mount

GUIDE = (Path(__file__).parents[2] / "docs" / "frr" / "guide.md").read_text()
POINTS = [
    r"via 10\.0\.5\.1 dev eth3",
    r'"link\.would_sleep","interface":"eth3","neighbor":"c"',
    r'"watts_saved":15\.0',
    r'would_sleep\{interface="eth3"\} 1\.0',
    r"would_save_watts 15\.0",
    r"eth3\S* +UP",
    r"eth3\S* +DOWN .*<BROADCAST,MULTICAST>",  # it is also DOWN when only the far end has been set down
    r'"routers":\["192\.0\.2\.5"\]',
    r"changed: observe",
    r'"old":15,"new":65534',
    r'"old":65534,"new":15,"reason":"the link sleeps"',
    r"^unchanged",
    r"daemon\.stopped",
    r" 0% packet loss",
    r"eth3: woken",
]
"""What the text relies on. A command whose output shows one of these in the guide must really print it."""
LOOKS = ("ip -n", "grep", "vtysh", "ip netns exec a curl", "ip netns exec a routerd --config a.yaml --restore")
"""These may be typed again, and a reader gives the routers time first."""
SESSION = "".join(re.findall(r"```console\n(.*?)```", GUIDE, re.DOTALL))


@pytest.mark.skipif(os.geteuid() != 0, reason="the guide starts FRR as its own user, which takes root")
def test_the_guide_works_as_it_is_written(tmp_path):
    assert [point for point in POINTS if not re.search(point, SESSION, re.MULTILINE)] == []
    for name, text in re.findall(r"Save\s+this\s+as\s+`(.*?)`:\s+```\w+\n(.*?)```", GUIDE, re.DOTALL):
        (tmp_path / name).write_text(text)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin"}
    subprocess.run([*isolated(), "--mount-proc", sys.executable, __file__], check=True, cwd=tmp_path, env=environment)


def follow():
    Path("/var/tmp/frr").mkdir(exist_ok=True)
    for private in ("/run", "/var/tmp/frr", "/etc/frr"):
        mount(None, Path(private))
    for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", SESSION, re.MULTILINE):
        points = [point for point in POINTS if re.search(point, shown, re.MULTILINE)]
        deadline = time.monotonic() + (60 if command.startswith(LOOKS) else 0)
        while True:
            status, output = type_in(command)
            if status == 0 and all(re.search(point, output, re.MULTILINE) for point in points):
                break
            assert time.monotonic() < deadline, f"$ {command}\n{output}"
            time.sleep(0.2)


def type_in(command):
    with TemporaryFile("w+") as output:  # a daemon would keep a pipe open
        status = subprocess.run(command, shell=True, stdout=output, stderr=output).returncode
        output.seek(0)
        return status, output.read()


if __name__ == "__main__":
    follow()
