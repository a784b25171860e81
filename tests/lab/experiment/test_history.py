"""The routes that are rebuilt from the logs, and their causes, against what really happened."""

import pytest

from lab.errors import BadInput
from lab.experiment.history import History
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.logs.files import read_logs
from scripts.benchmarks._true_causes import Truth
from scripts.benchmarks.history import replay_chaos


@pytest.mark.parametrize(("scheme", "seed"), [("speed", 6), ("guarded", 3), ("eate", 9)])
async def test_under_chaos_the_log_gives_the_kernels_routes_and_true_causes(tmp_path, scheme, seed):
    verdict = await replay_chaos(Options("random:5:6", scheme=scheme, sim=True), seed, tmp_path)
    assert verdict.moments > 50 and verdict.causes > 10
    assert (verdict.differences, verdict.false_causes) == ([], [])


def test_time_can_go_back_but_not_beyond_the_run(tmp_path):
    (tmp_path / "cut.yaml").write_text("events: [{at: 1, cut: [ATLAng, IPLSng]}]")
    simulate(Options("abilene", traffic="none", step=2, scenario=tmp_path / "cut.yaml"), tmp_path / "run")
    history = History.of(tmp_path / "run")
    before, after = history.at(0.9), history.at(1.9)
    assert before.routes != after.routes and "cut" in after.wires
    assert history.at(0.9) == before
    with pytest.raises(BadInput, match="from 0 to 4 s"):
        history.at(5)


def test_logs_without_routes_are_refused(tmp_path):
    simulate(Options("abilene", traffic="none", step=1, log_level="warning"), tmp_path)
    with pytest.raises(BadInput, match="at --log-level info or debug"):
        History.of(tmp_path)


def test_the_check_of_causes_refuses_what_did_not_happen(tmp_path):
    (tmp_path / "cut.yaml").write_text("events: [{at: 1, cut: [ATLAng, IPLSng]}]")
    result = simulate(Options("abilene", traffic="none", step=2, scenario=tmp_path / "cut.yaml"), tmp_path / "run")
    truth = Truth(read_logs(tmp_path / "run"), result)
    before, after = ({"time": result.origin + time, "router": "ATLAng"} for time in (0.9, 1.1))
    assert truth.happened("link ATLAng–IPLSng went down", after)
    assert not truth.happened("link ATLAng–IPLSng went down", before)
    for cause in ("link ATLAng–WASHng went down", "link ATLAng–IPLSng is to sleep", "router ATLAng withdrew", "?"):
        assert not truth.happened(cause, after)


def test_a_line_that_a_killed_daemon_never_wrote_is_made_up_for(tmp_path):
    (tmp_path / "kill.yaml").write_text("events: [{at: 1, cut: [ATLAng, IPLSng]}, {at: 2, kill: ATLAng}]")
    simulate(Options("abilene", traffic="none", step=3, scenario=tmp_path / "kill.yaml"), tmp_path / "run")
    whole, log = History.of(tmp_path / "run"), tmp_path / "run" / "logs" / "ATLAng.jsonl"
    log.write_text("".join(line for line in log.read_text().splitlines(keepends=True) if "went down" not in line))
    short = History.of(tmp_path / "run")
    assert short.at(1.9) != whole.at(1.9)
    assert short.at(2.1) == whole.at(2.1)
