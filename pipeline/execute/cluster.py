"""Connect to a Dask cluster.

The client is the caller's own, a new one for a running scheduler, or a new one for a local cluster
that listens on the loopback interface only.
"""

import logging
import os
import signal
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import dask.config
import dask.system
from distributed import Client, LocalCluster, Security, Status

from estimators.basics.errors import InputError
from pipeline.execute.launch import (
    PRELOAD,
    START_METHOD,
    children_ignore_interrupts,
    start_helpers,
    uninterrupted,
    worker_environment,
)
from pipeline.execute.pool import Pool
from pipeline.execute.resources import allow_files_for
from pipeline.model.errors import IncompleteRun
from pipeline.study.settings import Cluster

_LOOPBACK = "127.0.0.1"
_DASK_LOGGERS = ("distributed", "tornado", "asyncio")
_LOCAL_CONFIG = {
    "distributed.worker.multiprocessing-method": START_METHOD,
    "distributed.worker.daemon": False,  # An estimator may start processes of its own.
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.allowed-failures": 0,  # The sweep does its own retrying.
    "distributed.nanny.pre-spawn-environ": {},
    "distributed.admin.system-monitor.gil.enabled": False,
    # Monitoring is kept rare, since each tick and each reading interrupts a worker's task.
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.diagnostics.nvml": False,
    "distributed.diagnostics.computations.max-history": 0,
    "distributed.comm.compression": False,
}


def check_cluster(settings: Cluster) -> None:
    """Refuse settings that cannot work, before the output is touched."""
    address = settings.address or ""
    if bool(settings.tls) != address.startswith("tls://"):
        raise InputError(
            "cluster.tls (ca_file, cert and key) and a tls:// cluster.address go together"
        )
    if "://" in address and not address.startswith(("tcp://", "tls://")):
        raise InputError(f"cluster.address: '{address}' must look like tcp://host:8786")
    if settings.tls:
        for name, path in vars(settings.tls).items():
            if not Path(path).is_file():
                raise InputError(f"cluster.tls.{name}: '{path}' is not a file")


@contextmanager
def connect(settings: Cluster, client: Client | None) -> Iterator[Pool]:
    """Yield a pool of tasks once the cluster has a worker. A caller's `client` is left open."""
    with ExitStack() as stack:
        if client is None:
            stack.enter_context(_silenced_dask_logs())
            open_client = _remote_client if settings.address else _local_client
            client = stack.enter_context(open_client(settings))
        pool = Pool(client, settings.timeout)
        stack.callback(pool.cancel)
        pool.wait_for_workers()
        yield pool


@contextmanager
def _silenced_dask_logs() -> Iterator[None]:
    """Silence Dask, which logs a traceback for every fault. The sweep reports what matters."""
    loggers = [logging.getLogger(name) for name in _DASK_LOGGERS]
    loggers += [
        x for x in logging.root.manager.loggerDict.values() if isinstance(x, logging.Logger)
    ]
    loggers = [x for x in loggers if x.name.partition(".")[0] in _DASK_LOGGERS]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _remote_client(settings: Cluster) -> Iterator[Client]:
    """Yield a client of the scheduler at `settings.address`."""
    security = None
    if tls := settings.tls:
        security = Security(
            tls_ca_file=tls.ca_file,
            tls_client_cert=tls.cert,
            tls_client_key=tls.key,
            require_encryption=True,
        )
    try:
        client = Client(
            settings.address, timeout=settings.timeout, security=security, set_as_default=False
        )
    except (OSError, TimeoutError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, ssl.SSLError) else error
        raise IncompleteRun(f"cannot reach the scheduler at {settings.address}: {cause}") from error
    except ValueError as error:
        raise InputError(f"cluster.address: '{settings.address}' is not valid: {error}") from None
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(timeout=2)


@contextmanager
def _local_client(settings: Cluster) -> Iterator[Client]:
    """Start a local cluster, yield its client, and shut both down afterwards."""
    start_helpers()
    stack = ExitStack()
    try:
        with uninterrupted():
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            environment = stack.enter_context(worker_environment())
            scratch = TemporaryDirectory(prefix="censim-", ignore_cleanup_errors=True)
            # Dask's threads then ignore Ctrl-C too, and so do the workers that they restart.
            with children_ignore_interrupts():
                cluster = _start_workers(settings, stack.enter_context(scratch), environment)
            stack.enter_context(cluster)
            stack.callback(_kill_workers, cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client
    finally:
        with uninterrupted():
            stack.close()


def _start_workers(settings: Cluster, scratch: str, environment: dict[str, str]) -> LocalCluster:
    """Start single-threaded worker processes, by default one for each CPU."""
    workers = settings.workers or dask.system.CPU_COUNT
    allow_files_for(workers)
    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:{settings.dashboard_port or 0}",
            scheduler_kwargs={"dashboard": settings.dashboard_port is not None},
            memory_limit=0,  # Results go to files, so there is nothing to spill.
            silence_logs=logging.CRITICAL + 1,
            local_directory=scratch,
            env=environment,  # The environment may have changed since the fork server started.
            preload=[PRELOAD],
        )
    except (RuntimeError, OSError) as error:
        cause = error.__cause__ or error
        raise IncompleteRun(f"the local workers did not start: {cause}") from error


def _kill_workers(cluster: LocalCluster) -> None:
    """Kill the local workers, because a busy one takes seconds to close.

    This is safe, since a file is published whole or not at all.
    """
    for nanny in cluster.workers.values():
        if nanny.status == Status.running and (pid := nanny.pid):
            nanny.status = Status.closing_gracefully  # The nanny then starts no replacement.
            with suppress(OSError):
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
