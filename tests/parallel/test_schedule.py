"""Who does what, for 1 to 1024 ranks, without MPI."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wgrse_hpc.parallel import schedule

pytestmark = pytest.mark.quick

ranks = st.integers(1, 1024)
costs = st.lists(st.floats(0.01, 100), min_size=1, max_size=200)


def test_tree_joins_all_ranks_in_order_in_logarithmic_depth():
    def gathered(rank, size):
        partners = list(schedule.tree_partners(rank, size))
        assert len(partners) <= (size - 1).bit_length()
        senders = [partner for partner in partners if partner > rank]
        assert all(list(schedule.tree_partners(s, size))[-1] == rank for s in senders)
        return [rank, *(other for sender in senders for other in gathered(sender, size))]

    for size in range(1, 1025):
        assert gathered(0, size) == list(range(size))


@given(ranks, costs, st.integers(1, 300))
def test_groups_are_even_and_beat_both_extremes(ranks, costs, width):
    groups = schedule.best_groups(costs, ranks, width)
    sizes = Counter(schedule.group_of(rank, ranks, groups) for rank in range(ranks))
    assert sorted(sizes) == list(range(groups))
    assert max(sizes.values()) - min(sizes.values()) <= 1
    best = schedule.makespan(costs, ranks, groups, width)
    assert sum(costs) / ranks <= best * (1 + 1e-12)
    assert best <= schedule.makespan(costs, ranks, min(ranks, len(costs)), width)


@pytest.mark.parametrize(("tasks", "width", "groups"), [(5000, 64, 64), (1, 64, 1), (4, 64, 4)])
def test_ranks_share_a_frequency_only_when_there_are_few(tasks, width, groups):
    assert schedule.best_groups([1.0] * tasks, 64, width) == groups


@given(ranks, costs)
def test_runs_cover_the_layers_in_order_and_in_balance(ranks, weights):
    runs = schedule.runs(weights, ranks)
    assert len(runs) == ranks
    assert [index for run in runs for index in run] == list(range(len(weights)))
    heaviest = max(sum(weights[index] for index in run) for run in runs)
    assert heaviest <= sum(weights) / ranks + max(weights) + 1e-9
