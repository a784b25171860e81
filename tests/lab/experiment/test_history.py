"""The routes that are rebuilt from the logs, and their causes, against what really happened."""

import pytest

from lab.errors import BadInput
from lab.experiment.history import History
from lab.experiment.options import Options
from lab.experiment.runner import simulate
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
