"""Running tasks through Dask: on the active client, or else on this process' threads."""

import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import dask.threaded
from dask.system import CPU_COUNT

from avicube.progress import bar

Item = TypeVar("Item")
Result = TypeVar("Result")


def active_client() -> Any:
    # No client exists unless distributed was imported, and importing it is slow.
    distributed = sys.modules.get("distributed")
    try:
        return distributed.default_client() if distributed else None
    except ValueError:
        return None


def stream(task: Callable[[Item], Result], items: Iterable[Item], ahead: int) -> Iterator[Result]:
    """`task` of each item, in order, drawing only about `ahead` items before they are needed."""
    client = active_client()
    if client is not None:
        return _on_client(client, task, iter(items), ahead)
    return _on_threads(task, iter(items), ahead)


def each(task: Callable[[Item], Result], items: Sequence[Item], label: str) -> Iterator[Result]:
    """`task` of each item, in order, with a progress bar."""
    client = active_client()
    threads = sum(client.nthreads().values()) if client is not None else CPU_COUNT
    with bar(label, len(items)) as progress:
        for result in stream(task, items, ahead=8 * max(threads, 1)):
            progress.update()
            yield result


def for_all(task: Callable[[Item], None], items: Sequence[Item], label: str) -> list[Item]:
    """`task` of every item, in any order, for tasks that differ much in length.

    Returns the items that could not be done because they kill their workers.
    """
    client = active_client()
    with bar(label, len(items)) as progress:
        if client is not None:
            lost = _surviving(client, task, items, progress)
            if len(lost) > 1:
                # Some may only have shared a worker with the one that killed it.
                lost = [item for item in lost if _surviving(client, task, [item], progress)]
            return lost

        def counted(item: Item) -> None:
            task(item)
            progress.update()

        list(_on_threads(counted, iter(items), len(items)))
        return []


def _surviving(
    client: Any, task: Callable[[Item], None], items: Sequence[Item], progress: Any
) -> list[Item]:
    from distributed import KilledWorker, as_completed

    futures = dict(zip(client.map(task, items, pure=False), items, strict=True))
    lost = []
    try:
        for future in as_completed(futures):
            try:
                future.result()
                progress.update()
            except KilledWorker:
                lost.append(futures[future])
    finally:
        client.cancel(list(futures))
    return lost


def _on_threads(
    task: Callable[[Item], Result], items: Iterator[Item], ahead: int
) -> Iterator[Result]:
    def draw() -> list[Item]:
        return list(islice(items, ahead))

    # A pool of its own, so that after an error no task is left writing to the store.
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        batch = draw()
        while batch:
            # Drawing the next batch is a task too, so that reading overlaps with the work.
            graph: dict[Any, Any] = {"draw": (draw,)}
            graph |= {f"task-{i}": (partial(task, item),) for i, item in enumerate(batch)}
            # Not `dask.compute`, which imports distributed to look for a client.
            batch, *results = dask.threaded.get(graph, list(graph), pool=pool)
            yield from results


def _on_client(
    client: Any, task: Callable[[Item], Result], items: Iterator[Item], ahead: int
) -> Iterator[Result]:
    running: deque[Any] = deque()
    try:
        for item in items:
            with warnings.catch_warnings():
                # A block of a stream has no path that a worker could read instead.
                warnings.filterwarnings("ignore", message="Sending large graph")
                running.append(client.submit(task, item, pure=False))
            if len(running) >= ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        if running:
            client.cancel(list(running))
