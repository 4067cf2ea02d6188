import pytest

from qlib.numerics.compiled import thread_map


def test_thread_map_keeps_the_order():
    assert thread_map(str, range(3000)) == [str(i) for i in range(3000)]


def test_thread_map_stops_taking_items_after_a_failure():
    items = iter(range(100_000))
    with pytest.raises(ZeroDivisionError):
        thread_map(lambda i: 1 / i, items)
    assert next(items) < 10_000
