"""Tasks on threads: order, bounded reading ahead, and what an error leaves behind."""

import threading
import time

import dask
import pytest

from avicube import parallel


def test_results_are_in_order_and_few_items_are_drawn_ahead():
    drawn = []
    items = (drawn.append(i) or i for i in range(100))
    for i, square in enumerate(parallel.stream(lambda x: x * x, items, ahead=4)):
        assert square == i * i
        assert len(drawn) <= i + 8
    assert i == 99


def test_no_task_outlives_an_error():
    started, ended = threading.Event(), []

    def task(item):
        if item == "fails":
            started.wait(10)
            raise ValueError(item)
        started.set()
        time.sleep(0.2)
        ended.append(item)

    with dask.config.set(num_workers=3), pytest.raises(ValueError, match="fails"):
        list(parallel.stream(task, ["fails", "slow"], ahead=2))
    assert ended == ["slow"]
