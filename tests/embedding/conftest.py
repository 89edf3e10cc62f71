import pytest
from building import HERE, compile_library
from calling import Client
from header import FROZEN
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session")
def client_path(tmp_path_factory):
    """Built with the first header, so that every test of it holds the promise to old clients."""
    return compile_library(HERE / "client.c", FROZEN, tmp_path_factory.mktemp("client") / "client.so")


@pytest.fixture
def client(client_path):
    with threadpool_limits(1):
        yield Client(client_path)
