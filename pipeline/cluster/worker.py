"""A local worker process, which ends when its driver does."""

import asyncio
import os
import sys
import threading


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


def work(address: str, folder: str) -> None:
    threading.Thread(target=end_with_driver, daemon=True).start()
    asyncio.run(serve(address, folder))
    os._exit(0)
