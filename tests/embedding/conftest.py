import pytest
from building import HERE, compile_library
from calling import Client, Client2
from header import VERSION1, VERSION2
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session")
def client_path(tmp_path_factory):
    """Built with the first header, so that every test of it holds the promise to old clients."""
    return compile_library(
        HERE / "client.c", VERSION1.folder, tmp_path_factory.mktemp("client") / "client.so"
    )


@pytest.fixture
def client(client_path):
    with threadpool_limits(1):
        yield Client(client_path)


@pytest.fixture(scope="session")
def client2_path(tmp_path_factory):
    return compile_library(
        HERE / "client.c", VERSION2.folder, tmp_path_factory.mktemp("client2") / "client2.so"
    )


@pytest.fixture
def client2(client2_path):
    with threadpool_limits(1):
        yield Client2(client2_path)
