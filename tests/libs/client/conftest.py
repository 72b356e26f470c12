from tests.services.publication.api.conftest import api, connect, record

__all__ = ["api", "connect", "record"]
