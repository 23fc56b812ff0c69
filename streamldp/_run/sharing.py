"""Estimates for a long series of windows, shared among this machine's cores."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from copy import copy
from functools import partial
from itertools import islice

from streamldp._collect.record_lines import Released
from streamldp._collect.summary import Summary
from streamldp._collect.windows import Group
from streamldp._core.prefetch import prefetched_on
from streamldp._estimate.series import History, Reporter, in_order

_Task = list[tuple[Group, Summary, History]]

_WINDOWS_PER_TASK = 20
# Starting the workers takes about a second, and each needs about 70 MB.
_WORTH_SHARING_SECONDS = 2.5
_MOST_WORKERS = 4


def release_series(
    reporter: Reporter, summaries: Iterable[tuple[Group, Summary]], *, share: bool
) -> Iterator[tuple[Group, Released]]:
    """Every window's record, in closing order. With `share`, much work goes to other processes."""
    windows = list(summaries)
    tasks = _tasks(reporter, windows)
    # The first task pays for set-up, so the second shows the pace.
    for task in islice(tasks, 2):
        began = time.thread_time()
        released = _release(reporter, task)
        seconds_left = (time.thread_time() - began) * (len(windows) / _WINDOWS_PER_TASK - 2)
        yield from released
    workers = min(os.cpu_count() or 1, _MOST_WORKERS)
    if share and workers > 1 and seconds_left > _WORTH_SHARING_SECONDS:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
        results: Iterable[list[tuple[Group, Released]]] = prefetched_on(
            pool, partial(_release, reporter), tasks, 2 * workers
        )
    else:
        results = (_release(reporter, task) for task in tasks)
    for released in results:
        yield from released


def _tasks(reporter: Reporter, windows: list[tuple[Group, Summary]]) -> Iterator[_Task]:
    """Each window with its own copy of the history, so that tasks are independent."""
    task: _Task = []
    for group, summary, history in in_order(windows):
        task.append((group, summary, copy(history)))
        reporter.remember(group[0], summary, history)
        if len(task) == _WINDOWS_PER_TASK:
            yield task
            task = []
    yield task


def _release(reporter: Reporter, task: _Task) -> list[tuple[Group, Released]]:
    return [(entry[0], reporter.release(*entry)) for entry in task]


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""

    def wait_and_exit() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait_and_exit, daemon=True).start()
