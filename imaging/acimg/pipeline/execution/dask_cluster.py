"""Run tasks on a dask.distributed cluster whose workers see the same files as this machine."""

import contextlib
import importlib
import io
import logging
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import cloudpickle
import distributed
from distributed.comm.core import CommClosedError
from distributed.scheduler import KilledWorker
from threadpoolctl import threadpool_limits

from acimg import __version__
from acimg.base.errors import AcimgError, SettingsError

_T = TypeVar("_T")
_CONNECT_SECONDS = 10
_PATIENCE = 60.0  # s without any worker
_CLOSED_CLIENT = getattr(distributed.client, "ClosedClientError", CancelledError)  # 2025.1 lacks it
_AGAIN = "Finished stages are kept: run the same command again."


@dataclass(frozen=True)
class Cluster:
    client: Any
    expecting: Callable[[], bool] = lambda: False  # whether workers are known to be on their way

    def run(
        self, tasks: Sequence[Callable[[], _T]], shared: Sequence[object], keep: Callable[[int, _T], None]
    ) -> None:
        """Run the tasks on the cluster, and hand each result to ``keep`` as soon as it is there.

        Dask runs a dead worker's tasks again.
        """
        futures: dict[int, Any] = {}
        with contextlib.ExitStack() as stack:
            stack.callback(lambda: [future.release() for future in futures.values()])
            stack.enter_context(explained())
            # As a task, and not scattered, so that the scheduler can make it again for a new worker.
            common = self.client.submit(
                pickle.loads, cloudpickle.dumps(list(shared)), key=f"shared-{uuid.uuid4()}"
            )
            done: queue.SimpleQueue[int] = queue.SimpleQueue()
            for i, task in enumerate(tasks):
                futures[i] = self.client.submit(
                    _call, __version__, _packed(task, shared), common, key=f"acimg-{uuid.uuid4()}"
                )
                futures[i].add_done_callback(lambda _, i=i: done.put(i))
            while futures:
                i = self._next(done)
                try:
                    result = futures[i].result(timeout=_PATIENCE)
                except TimeoutError:  # its worker died just now
                    done.put(i)
                    self.threads(0)
                    continue
                del futures[i]
                keep(i, result)

    def _next(self, done: "queue.SimpleQueue[int]") -> int:
        seen = time.monotonic()
        while True:
            with contextlib.suppress(queue.Empty):
                return done.get(timeout=5)
            seen = self.threads(seen)[1]

    def threads(self, seen: float) -> tuple[int, float]:
        """Return the number of the workers' threads, and the time at which a worker was last ``seen``.

        It raises an error if that is long ago.
        """
        if self.client.status != "running":
            raise CancelledError
        try:
            if (threads := sum(self.client.nthreads().values())) or self.expecting():
                return threads, time.monotonic()
        except OSError:
            raise CancelledError from None
        if time.monotonic() - seen > _PATIENCE:
            raise AcimgError(f"The cluster has had no worker for a minute. Start some. {_AGAIN}")
        return 0, seen


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Put the ways in which a cluster fails into words."""
    try:
        yield
    except KilledWorker:
        raise AcimgError(f"One task ended several workers, perhaps for lack of memory. {_AGAIN}") from None
    except (CancelledError, _CLOSED_CLIENT, CommClosedError):
        raise AcimgError(f"The connection to the scheduler was lost. {_AGAIN}") from None
    except ModuleNotFoundError as error:
        raise AcimgError(f"A worker lacks {error.name}. Install the same acimg on every machine.") from None
    except FileNotFoundError as error:
        raise AcimgError(
            f"A worker cannot find {error.filename}. All machines need the recording and the result "
            "folder under the same paths."
        ) from None


@contextlib.contextmanager
def connect(address: str) -> Iterator[Cluster]:
    with quiet():
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ValueError:
            raise SettingsError(f"--scheduler cannot be {address!r}: write it as tcp://HOST:PORT.") from None
        except (OSError, RuntimeError, TypeError):
            raise AcimgError(
                f"No Dask scheduler answers at {address}. Check the address that `dask scheduler` printed."
            ) from None
        try:
            yield Cluster(client)
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=2)


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Silence Dask's log, which has tracebacks for the failures that acimg reports in words."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _packed(task: object, shared: Sequence[object]) -> bytes:
    """The task, with each shared object replaced by its place in the list."""
    places, buffer = {id(item): place for place, item in enumerate(shared)}, io.BytesIO()

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, item: object) -> int | None:
            return places.get(id(item))

    Packer(buffer).dump(task)
    return buffer.getvalue()


def prepare_worker(version: str) -> None:
    if version != __version__:
        raise AcimgError(
            f"A worker has acimg {__version__}, but this is {version}. Install the same everywhere."
        )
    _single_threaded()


def _call(version: str, packed: bytes, shared: list[object]) -> Any:
    prepare_worker(version)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return shared[place]

    return Unpacker(io.BytesIO(packed)).load()()


@cache
def _single_threaded() -> None:
    importlib.import_module("scipy.linalg")  # only libraries that are loaded can be limited
    threadpool_limits(1)
