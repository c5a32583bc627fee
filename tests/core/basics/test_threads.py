from itertools import count, islice

import pytest

from crs_core.basics.threads import in_order


def test_results_keep_their_order_and_few_items_are_taken_ahead():
    items = count()
    assert list(islice(in_order(lambda n: n * n, items), 50)) == [n * n for n in range(50)]
    assert next(items) < 100


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_order(lambda n: 1 / n, [2, 1, 0, 3]))
