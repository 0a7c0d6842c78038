"""A local worker process, which ends when its driver does."""

import asyncio
import gc
import os
import sys
import threading

from pipeline.starting import loading


def end_with_driver() -> None:
    sys.stdin.buffer.read()
    os._exit(0)


async def serve(address: str, folder: str) -> None:
    import dask
    from distributed import Worker

    from pipeline.cluster.pool import SCHEDULER_CONFIG

    dask.config.set(SCHEDULER_CONFIG)
    worker = Worker(
        address,
        nthreads=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=folder,
        memory_limit=0,
    )
    async with worker:
        await worker.finished()


def work(folder: str) -> None:
    """It is started before the scheduler, whose address then comes on standard input."""
    with loading():
        import distributed  # noqa: F401
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()  # most of the time that a first compiled call takes
    gc.freeze()
    if address := sys.stdin.buffer.readline().decode().strip():
        threading.Thread(target=end_with_driver, daemon=True).start()
        asyncio.run(serve(address, folder))
    os._exit(0)
