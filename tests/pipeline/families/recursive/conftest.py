import pytest

from pipeline.cluster.local import thread_pool


@pytest.fixture(scope="module")
def thread():
    """One worker in this process, for runs that would end before a process had started."""
    with thread_pool() as pool:
        yield pool.client
