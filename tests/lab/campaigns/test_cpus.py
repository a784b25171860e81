import multiprocessing
import os

import pytest

from lab.campaigns import cluster
from lab.campaigns.cpus import usable_cpus


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/", {"cpu.max": "max 100000\n"}, 16),
        ("0::/", {"cpu.max": "50000 100000\n"}, 1),
        ("0::/", {"cpu.max": "9900000 100000\n"}, 16),
        ("0::/pod/job", {"pod/cpu.max": "350000 100000\n", "pod/job/cpu.max": "max 100000\n"}, 3),
        ("0::/pod/job", {"other/cpu.max": "100000 100000\n"}, 16),
        ("5:memory:/x\n4:cpu,cpuacct:/docker/abc", version_1("cpu,cpuacct", 400_000), 4),
        ("4:cpuacct,cpu:/job\n0::/job", version_1("cpu", -1) | version_1("cpu/job", 500_000), 5),
        (None, {}, 16),
    ],
)
def test_the_tightest_limit_holds(tmp_path, monkeypatch, membership, files, expected):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cpus(tmp_path) == expected


@pytest.mark.parametrize(("asked", "started"), [(None, 1), (3, 3)])
def test_a_local_cluster_keeps_to_the_limit_unless_told_otherwise(monkeypatch, asked, started):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    before = set(multiprocessing.active_children())
    with cluster.connect(None, asked) as pool:
        answers = [future.result() for _, future in cluster.spread(pool, abs, enumerate(range(-4, 0)))]
        assert len(set(multiprocessing.active_children()) - before) == started
    assert sorted(answers) == [1, 2, 3, 4]
