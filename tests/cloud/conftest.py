import pytest

from tests.cloud import servers


def _fixture(kind):
    def serve():
        with kind() as server:
            yield server

    return pytest.fixture(serve, name=kind.__name__.lower())


modo, elexon, axle, supabase = map(_fixture, (servers.Modo, servers.Elexon, servers.Axle, servers.Supabase))


@pytest.fixture
async def stopping():
    """Takes a service, and stops it after the test."""
    services = []
    yield lambda service: services.append(service) or service
    for service in services:
        await service.stop()
