import numpy as np
import pytest

from ol2r_env.multileaving import ABTest

RANKINGS = [["a", "b", "c"], ["b", "c", "a"], ["c", "b", "a"]]


@pytest.mark.parametrize(
    ("metric", "means"), [("clicks", [1, 2, 2]), ("first_click", [1 / 2, 1, 1])]
)
def test_the_mean_preference_is_the_difference_between_the_arms_means(metric, means):
    method, total, lists = ABTest(0, metric), 0, []
    for _ in range(30):
        shown = method.combine(RANKINGS, length=2).tolist()
        lists.append(shown)
        total += method.preferences([document != "a" for document in shown])
    assert [lists.count(ranking[:2]) for ranking in RANKINGS] == [10, 10, 10]
    assert lists[:3] * 10 != lists
    np.testing.assert_allclose(total / 30, np.subtract.outer(means, means))


def test_an_unknown_metric_is_refused():
    with pytest.raises(ValueError, match="first_click"):
        ABTest(metric="dwell")
