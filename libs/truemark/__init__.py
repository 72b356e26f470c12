"""Exact, explainable and reproducible crypto reference prices and indices.

The public interface is the names in `__all__`, the look-ups in `truemark.register`, the values in
`truemark.client.values` and the messages in `truemark.v1`. All other modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from truemark.backtesting.api import Backtest, backtest, prices
    from truemark.client.clients import AsyncClient, Client
    from truemark.errors import InputError, SequenceReusedError, UnavailableError
    from truemark.readers.options import ReadOptions

__all__ = [
    "AsyncClient",
    "Backtest",
    "Client",
    "InputError",
    "ReadOptions",
    "SequenceReusedError",
    "UnavailableError",
    "backtest",
    "prices",
]

# Loaded on first use, so that the command line and the services start without Polars.
_HOMES = {
    "AsyncClient": "client.clients",
    "Backtest": "backtesting.api",
    "Client": "client.clients",
    "InputError": "errors",
    "ReadOptions": "readers.options",
    "SequenceReusedError": "errors",
    "UnavailableError": "errors",
    "backtest": "backtesting.api",
    "prices": "backtesting.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'truemark' has no attribute {name!r}")
    return getattr(import_module(f"truemark.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
