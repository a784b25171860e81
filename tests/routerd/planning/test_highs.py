import time

import numpy as np
import pytest

from lab.experiment.options import Options
from lab.experiment.runner import simulate
from routerd.model.budget import Budget
from routerd.planning.highs import Program, Status


def test_a_linear_program_gives_its_optimum_and_its_prices():
    program = Program()
    x = program.variables(2, cost=[-3, -5])
    limits = program.rows(3, ([0, 1], x, [1, 2]), (2, x, [3, 1]), (2, x[1], 1), upper=[4, 12, 18])
    solution = program.solve(Budget(1))
    assert solution.status is Status.OPTIMAL
    assert solution.values[x] == pytest.approx([2, 6])
    assert (solution.objective, solution.bound, solution.gap) == pytest.approx((-36, -36, 0))
    assert solution.duals[limits] == pytest.approx([0, -1.5, -1])
    assert program.solve(Budget(1), cost=np.array([-1.0, 1.0])).values == pytest.approx([4, 0])


def test_programs_without_an_optimum_say_why():
    program = Program()
    assert program.solve(Budget(1)).status is Status.OPTIMAL
    x = program.variables(1, cost=-1)
    assert (program.solve(Budget(1)).status, program.solve(Budget(1)).reason) == (Status.FAILED, "unbounded")
    program.rows(1, (0, x, 1), upper=-1)
    assert program.solve(Budget(1)).status is Status.INFEASIBLE


def hard_knapsack():
    weights = np.random.default_rng(1).integers(1, 1000, (12, 120))
    program = Program()
    x = program.variables(120, cost=-weights.sum(axis=0), upper=1, integer=True)
    program.rows(12, (np.arange(12)[:, None], x, weights), upper=weights.sum(axis=1) // 2)
    return program, np.eye(120)[0]


@pytest.mark.parametrize("clock", [None, time.monotonic])
def test_out_of_budget_gives_the_best_point_and_its_gap(clock):
    program, start = hard_knapsack()
    budget = Budget(0.1, clock)
    solution = program.solve(budget, start=start)
    assert solution.status is Status.STOPPED
    assert solution.bound < solution.objective < 0 < solution.gap
    assert budget.remaining == 0


def test_a_budget_of_work_always_gives_the_same_answer():
    program, start = hard_knapsack()
    first, second = (program.solve(Budget(0.1), start=start) for _ in range(2))
    assert (first.values.tobytes(), first.bound) == (second.values.tobytes(), second.bound)


def test_another_user_of_highs_in_the_process_may_have_more_threads():
    import highspy

    def other_user():
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("threads", 2)
        solver.addVariable(lb=1, ub=2, obj=1)
        return solver.run()

    assert other_user() == highspy.HighsStatus.kOk
    result = simulate(Options("abilene", "greente", traffic="gravity:0.05", step=5))
    assert (result.crashes, result.summary.saving) == ([], pytest.approx(0.27, abs=0.01))
    assert other_user() == highspy.HighsStatus.kOk
