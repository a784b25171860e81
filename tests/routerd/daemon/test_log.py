import json
import time

import numpy as np

from routerd.daemon.log import LogWriter
from routerd.model.actions import Log


def test_lines_are_json_whatever_is_logged_and_runs_append(tmp_path):
    path, started = tmp_path / "new" / "r.jsonl", time.time() - 1
    odd = {"load": np.float64(2.5), "links": np.arange(2), "gap": float("nan"), "router": "another", "why": KeyError(1)}
    for fields in (odd, {"file": "\udc80"}):
        journal = LogWriter("a\nb", str(path), "info")
        journal.write(Log("debug", "too.quiet", {}))
        journal.write(Log("warning", "link.asleep", fields))
        journal.close()
    first, second = map(json.loads, path.read_text().splitlines())
    assert started < first.pop("time") <= second["time"] < time.time() + 1
    head = {"router": "a\nb", "level": "warning", "event": "link.asleep"}
    assert first == head | {"load": 2.5, "links": [0, 1], "gap": None, "why": "1"}
    assert second["fields"] == r"{'file': '\udc80'}"


def test_a_rotated_log_is_opened_again(tmp_path):
    path = tmp_path / "r.jsonl"
    journal = LogWriter("a", str(path), "info")
    path.rename(tmp_path / "old")
    journal.reopen()
    journal.write(Log("info", "after.rotation", {}))
    journal.close()
    assert json.loads(path.read_text())["event"] == "after.rotation"
