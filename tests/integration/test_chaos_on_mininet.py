from lab.experiment.chaos import run_chaos
from lab.experiment.options import Options


async def test_chaos_on_real_kernels(runtime, tmp_path):
    """This seed begins with a fault in mid-handshake."""
    options = Options("abilene", "speed", traffic="gravity", wake=0.05, step=22)
    outcome = await run_chaos(options, 2, tmp_path)
    assert outcome.problems == [], outcome.command
    result = outcome.result
    assert result.backend == "mininet"
    assert result.faults
    assert result.summary.sleeps > 0
    assert result.packets.received > result.packets.sent / 2
    assert result.summary.recovery_share < 0.8
