"""Use an existing Dask cluster as a `concurrent.futures` executor."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

from faintfit.errors import InputError


class ClusterExecutor(Executor):
    """This executor, which `dask_executor` makes, runs tasks on the workers of a Dask cluster."""

    def __init__(self, client: Any) -> None:
        self._client = client
        # A "pure" task would be answered from the cluster's memory after its files changed.
        self._executor = client.get_executor(pure=False)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._executor.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._executor.shutdown(wait=wait and not cancel_futures)

    def slots(self) -> int:
        """Count the tasks that the cluster can run at once just now, as workers come and go."""
        return sum(self._client.nthreads().values())


@contextmanager
def dask_executor(address: str, *, timeout: float = 30.0) -> Iterator[ClusterExecutor]:
    """Connect to the Dask scheduler at `address`, such as ``tcp://head-node:8786``.

    The scheduler must answer, and have a worker, within `timeout` seconds. Leaving the block
    drops our unfinished tasks and leaves the cluster running.
    """
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError(
            f"{address}: a cluster needs Dask, which is not installed. "
            'Install faintfit with its extra: pip install ".[cluster]" in its folder.'
        ) from None
    if not address.strip():  # Dask would quietly start a cluster of its own
        raise InputError("--scheduler: the address is empty. Give it as tcp://HOST:PORT.")
    try:
        # A client that fails on its address's form takes a minute to close.
        get_address_host_port(address)
    except (ValueError, NotImplementedError) as error:
        if not address.startswith("inproc://"):
            raise InputError(f"{address}: is no address ({error}). Give tcp://HOST:PORT.") from None
    try:
        client = Client(address, timeout=timeout, set_as_default=False, name="faintfit")
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers ({error}). Start one with `dask scheduler` "
            "and give the address that it prints, as tcp://HOST:PORT."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=timeout)
        except TimeoutError:
            raise InputError(
                f"{address}: the Dask scheduler has no workers. "
                f"Start some with `dask worker {address} --nworkers N --nthreads 1`."
            ) from None
        yield ClusterExecutor(client)
