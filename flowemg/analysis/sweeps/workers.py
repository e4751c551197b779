"""Where the work is done: in this process, on local cores, or on a Dask cluster."""

import inspect
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from ...base.errors import FlowemgError, needs_extra
from ...engine.registry import node_kinds
from ...storage.local_nodes import local_nodes

CLUSTER_TIMEOUT = 10
"""Seconds to wait for a scheduler, and then for its first worker."""

Task = Callable[[], Iterator[Any]]


@dataclass(frozen=True)
class Workers:
    count: int
    run: Callable[[Sequence[Task]], Iterator[Any]]
    """Gives all that the tasks yield, as they finish."""


def node_files() -> list[Path]:
    """The files that `local_nodes` has run."""
    kinds = (kind for kind in node_kinds().values() if kind.__module__.endswith(" (local)"))
    return list(dict.fromkeys(Path(inspect.getfile(kind)).resolve() for kind in kinds))


def _packed(task: Task) -> Callable[[], list[Any]]:
    """A worker can unpickle a task only once it has run the files with its nodes."""
    import cloudpickle

    return partial(_unpack_and_run, cloudpickle.dumps(task), node_files())


def _unpack_and_run(task: bytes, files: Sequence[Path]) -> list[Any]:
    with local_nodes(*files):
        return list(pickle.loads(task)())


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    if jobs is not None and (jobs < 1 or scheduler):
        raise FlowemgError("give --jobs, of 1 or more, or else --scheduler; or neither.")
    if scheduler:
        with _client(scheduler) as client:
            yield Workers(sum(client.nthreads().values()), partial(_on_cluster, client, scheduler))
    else:
        from joblib import cpu_count

        count = jobs or cpu_count()
        yield Workers(count, partial(_on_cores, count))


def _on_cores(count: int, tasks: Sequence[Task]) -> Iterator[Any]:
    from joblib import Parallel, delayed, parallel_config

    if count == 1 or len(tasks) < 2:
        return chain.from_iterable(task() for task in tasks)
    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(count, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        return chain.from_iterable(pool(delayed(_within)(Path.cwd(), _packed(t)) for t in tasks))


def _within(folder: Path, work: Callable[[], list[Any]]) -> list[Any]:
    with chdir(folder):  # joblib keeps its processes, and they keep the folder they began in
        return work()


def _client(address: str) -> Any:
    with needs_extra("cluster", "A sweep on a cluster"):
        from distributed import Client
    try:
        client = Client(address, timeout=CLUSTER_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError):
        raise FlowemgError(
            f"{address}: no Dask scheduler answers there. Start one with `dask scheduler`, and "
            "give the address that it prints, as tcp://HOST:8786."
        ) from None
    try:
        client.wait_for_workers(1, timeout=CLUSTER_TIMEOUT)
    except TimeoutError:
        client.close()
        raise FlowemgError(
            f"{address}: the scheduler has no workers. Start some with `dask worker {address}`."
        ) from None
    return client


def _on_cluster(client: Any, address: str, tasks: Sequence[Task]) -> Iterator[Any]:
    from distributed import as_completed

    unreadable = None
    try:
        futures = [client.submit(_attempt, _packed(task), pure=False) for task in tasks]
        for future in as_completed(futures, loop=client.loop):
            result = future.result()
            if isinstance(result, FlowemgError):
                unreadable = result  # raised below, so that it is not taken for a failed cluster
                break
            future.release()
            yield from result
    except Exception as error:
        raise FlowemgError(
            f"{address}: the cluster failed ({type(error).__name__}: {error}). Check that its "
            "scheduler and workers are up, with this version of flowemg and enough memory."
        ) from error
    if unreadable is not None:
        raise FlowemgError(
            f"a worker of {address} cannot read the data: {unreadable} Every worker must see it "
            "under that same path, on a shared disk or as a copy."
        )


def _attempt(work: Callable[[], list[Any]]) -> list[Any] | FlowemgError:
    """A variant's own errors are in its outcome, so any that is caught here is the data's."""
    try:
        return work()
    except FlowemgError as error:
        return error
