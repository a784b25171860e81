import os
import subprocess
from pathlib import Path

SETUP = Path(__file__).parents[2] / "scripts" / "setup"
WITHOUT_USER_NAMESPACES = {
    "id": "echo 1000",
    "unshare": "exit 1",
    "sudo": 'exec env -i "$@"',
    "dpkg-query": "echo ok installed",
}


def test_the_settings_of_a_run_survive_sudo(tmp_path):
    for name, body in WITHOUT_USER_NAMESPACES.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    settings = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "PYTHONPATH": "/a b",
        "OPENBLAS_NUM_THREADS": "1",
        "ROUTERLAB_CHAOS": "speed=0:2 eate=0:2",
    }
    command = ["bash", "-c", 'source "$0"; with_namespaces env', SETUP]
    run = subprocess.run(command, env=settings | {"ROUTERLAB_DATA": ""}, capture_output=True, text=True, check=True)
    assert dict(line.split("=", 1) for line in run.stdout.splitlines()) == settings | {"PYTHONDONTWRITEBYTECODE": "1"}
