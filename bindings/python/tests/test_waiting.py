import asyncio
import gc
import signal
import sys
import threading

import pytest
from support import ENDLESS, PATIENCE, is_open, running_workers, until

import triplicate
from triplicate import Connection

needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


async def cancel_when(condition, work):
    """Start ``work``, and cancel it once ``condition`` holds. That needs the event loop to be free meanwhile."""
    task = asyncio.ensure_future(work)
    await asyncio.to_thread(until, condition)
    assert not task.done()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


def is_query_running():
    """Only an endless query keeps a worker busy for so many looks."""
    return all(running_workers() for _ in range(100))


async def iterate(values):
    return [value async for value in values]


def test_a_slow_observer_gets_the_latest(space):
    counts = iter(space.watch("select count(*) from todos", into=int))
    assert next(counts) == [0]
    for id in range(100):
        space.put("todos", str(id), {"a": 1})
    assert next(counts) == [100]


def test_a_timeout_leaves_the_watch_going(space):
    watch = space.watch("select id from todos where id = ?", ["1"])
    assert watch.changed(0) == []
    space.put("todos", "2", {"a": 1})
    with pytest.raises(TimeoutError):
        watch.changed(0.01)
    space.put("todos", "1", {"a": 1})
    assert watch.changed(PATIENCE) == [{"id": "1"}]


def test_many_waiting_watches_all_wake(space):
    async def main():
        watches = [space.watch("select count(*) from todos", into=int) for _ in range(200)]
        await asyncio.gather(*(watch.changed_async() for watch in watches))
        waits = asyncio.gather(*(watch.changed_async() for watch in watches))
        assert await space.query_async("select 1", into=int) == [1]
        await space.transact_async(lambda tx: tx.put("todos", "1", {"a": 1}))
        return await waits

    assert asyncio.run(main()) == [[1]] * 200


@pytest.mark.parametrize("closed", ["watch", "store"])
def test_closing_ends_an_iteration(space, closed):
    watch = space.watch("select 1", into=int)
    seen = []
    for rows in watch:
        seen.append(rows)
        threading.Thread(target=(watch if closed == "watch" else space.store).close).start()
    assert seen == [[1]]


@needs_proc
@pytest.mark.parametrize("start", [lambda it: it.query_async(ENDLESS), lambda it: iterate(it.watch(ENDLESS))])
@pytest.mark.parametrize("scope", ["space", "store"])
def test_cancelling_a_task_stops_its_query(space, start, scope):
    asyncio.run(cancel_when(is_query_running, start(space if scope == "space" else space.store)))
    until(lambda: not running_workers())


@needs_proc
@pytest.mark.parametrize("how", ["break", "cancel"])
def test_ending_an_iteration_frees_the_subscription(tmp_path, how):
    store = triplicate.Store.open(tmp_path / "a.db")
    watch = store.watch("select 1")

    async def observe():
        async for _ in watch:
            asyncio.get_running_loop().call_soon(asyncio.current_task().cancel)

    if how == "break":
        for _ in watch:
            break
    else:
        with pytest.raises(asyncio.CancelledError):
            asyncio.run(observe())
    with pytest.raises(triplicate.CancelledError):
        watch.changed()
    del store
    watch = None
    gc.collect()
    until(lambda: not is_open(tmp_path / "a.db"))


WAITS = {
    "sync": lambda space: space.sync_async(None),
    "store": lambda space: space.store.sync_async(None),
    "first_sync": lambda space: space.first_sync_async(None),
    "trim": lambda space: space.trim_async(timeout=None),
    "uploaded": lambda space: space.uploaded_async(space.put("a", "1", {"b": 1}).id, None),
    "confirm": lambda space: space.confirm_async(print, None),
    "leave": lambda space: space.leave_async(None),
}


@pytest.mark.parametrize("wait", WAITS)
def test_a_wait_for_the_network_leaves_the_loop_free_and_stops_when_cancelled(stranded, wait):
    # A paused store connects only while someone waits.
    asyncio.run(cancel_when(lambda: stranded.status().connection != Connection.PAUSED, WAITS[wait](stranded)))
    until(lambda: stranded.status().connection == Connection.PAUSED)


def test_a_timeout_is_pythons_too(stranded):
    with pytest.raises(TimeoutError) as raised:
        stranded.sync(0.05)
    assert isinstance(raised.value, triplicate.SyncError)


def test_ctrl_c_interrupts_a_blocking_wait(stranded):
    def interrupt():
        until(lambda: stranded.status().connection != Connection.PAUSED)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    # A shell starts its background jobs with the signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            stranded.sync(None)
    finally:
        signal.signal(signal.SIGINT, handler)
    until(lambda: stranded.status().connection == Connection.PAUSED)


def test_a_blocking_wait_works_under_a_running_loop(pair):
    async def notebook_cell():
        loop = asyncio.get_running_loop()
        pair[0].sync(PATIENCE)
        await pair[1].sync_async(PATIENCE)
        return asyncio.get_running_loop() is loop

    pair[0].put("todos", "1", {"a": 1})
    assert asyncio.run(notebook_cell())
    assert pair[1].get("todos", "1") == {"a": 1}


def test_closing_ends_every_wait(stranded):
    async def main():
        waits = [stranded.sync_async(None), stranded.feed("a").next_within_async(None), stranded.query_async(ENDLESS)]
        outcomes = asyncio.gather(*waits, return_exceptions=True)
        await asyncio.to_thread(until, lambda: stranded.status().connection != Connection.PAUSED)
        stranded.store.close()
        return await outcomes

    sync, feed, query = map(type, asyncio.run(main()))
    assert sync is feed is triplicate.ClosedError
    assert query in (triplicate.CancelledError, triplicate.ClosedError)
