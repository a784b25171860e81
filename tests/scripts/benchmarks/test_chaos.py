from scripts.benchmarks import chaos


def test_a_seed_that_has_passed_is_run_again_only_for_other_code(tmp_path, monkeypatch):
    runs, run_chaos = [], chaos.run_chaos
    monkeypatch.setattr(chaos, "run_chaos", lambda *arguments: runs.append(arguments) or run_chaos(*arguments))
    first = chaos.tally_seed("spf", tmp_path, 1)
    assert first.problem is None
    assert chaos.tally_seed("spf", tmp_path, 1) == first
    assert len(runs) == 1
    monkeypatch.setattr(chaos, "_code_digest", lambda: "changed")
    assert chaos.tally_seed("spf", tmp_path, 1).faults == first.faults
    assert len(runs) == 2
