"""The bounds on the viewer's memory."""

import threading

from vq_viewer.memory import Budget, Cache


def test_the_cache_drops_what_was_used_longest_ago():
    cache = Cache(4)
    for key in "aab":
        cache.put(key, b"12")
    assert cache.get("a") == b"12"
    cache.put("c", b"3")
    assert [cache.get(key) for key in "abc"] == [b"12", None, b"3"]


def test_a_task_past_the_budget_waits_and_then_runs_alone():
    budget, started = Budget(10), threading.Event()

    def large_task():
        with budget.taking(99):
            started.set()

    with budget.taking(4), budget.taking(5):
        threading.Thread(target=large_task, daemon=True).start()
        assert not started.wait(0.05)
    assert started.wait(30)
