"""One local worker: `python -m windbid.cluster.workers.worker FOLDER`, told its scheduler on standard input.

It is a plain child process, not one of `multiprocessing`, so the caller's script needs no `__main__` guard.
"""

import asyncio
import os
import shutil
import sys
import threading
from importlib import import_module

from windbid.start_up import importing_quickly

LOOPBACK = "127.0.0.1"


def _leave_with_parent(folder: str) -> None:
    sys.stdin.read()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _serve(address: str, folder: str) -> None:
    from distributed import Worker

    worker = Worker(
        address,
        name=f"windbid-{os.getpid()}",
        nthreads=1,
        host=LOOPBACK,
        protocol=address.partition(":")[0],
        dashboard_address=f"{LOOPBACK}:0",
        # At its limit a worker pauses until memory is freed, which a solve never does.
        memory_limit=0,
        local_directory=folder,
    )
    async with worker:
        await worker.finished()


def main() -> None:
    folder = sys.argv[1]
    with importing_quickly():
        import dask.config

        import_module("distributed")
        import_module("windbid.runners.solve")
    address, settings = sys.stdin.readline().split()
    dask.config.update(dask.config.config, dask.config.deserialize(settings))
    threading.Thread(target=_leave_with_parent, args=(folder,), daemon=True).start()
    asyncio.run(_serve(address, folder))
    os._exit(0)


if __name__ == "__main__":
    main()
