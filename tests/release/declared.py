"""The interface that the installed code declares, one fact to a line.

Run as a module it prints them, which is how they are taken from a release.
"""

import inspect
import json
import os
import pkgutil
import re
from importlib import import_module, metadata
from tempfile import gettempdir
from typing import Literal, Unpack, get_args, get_origin, get_type_hints
from unittest import mock

import msgspec
import typer
from google.protobuf import descriptor_pb2
from prometheus_client.metrics import MetricWrapperBase

import truemark
from tests.release.internals import app, is_settings, live_sources

_PACKAGES = ["truemark"] + [
    f"truemark_{service}"
    for service in ("ingestion", "pricing", "selection", "calculation", "publication", "oversight")
]


def declared():
    modules = list(_modules())
    values = [value for module in modules for value in vars(module).values()]
    facts = {
        *_commands(),
        *_settings(values),
        *_live_settings(),
        *_client_settings(),
        *_python(),
        *_protobuf(modules),
        *_metrics(values),
    }
    return sorted(facts)


def _modules():
    for package in map(import_module, _PACKAGES):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not re.search(r"__main__|\.migrations", found.name):
                yield import_module(found.name)


def _shown(value):
    return json.dumps(msgspec.to_builtins(value, enc_hook=str))


def _commands():
    for script in metadata.entry_points(group="console_scripts", name="truemark"):
        yield f"command {script.name}"
    root = typer.main.get_command(app)
    # In 0.1.0, a name that is no command's makes it load them all.
    yield from _command("truemark", root, root.make_context("truemark", ["?"]))


def _command(path, command, context):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        names = [*each.opts, *each.secondary_opts]
        for name in [f"argument {arguments.index(each) + 1}"] if each in arguments else names:
            start = f"flag {path} {name}"
            yield start
            if not each.required:
                yield f"{start} defaults to {_shown(each.default)}"
            if each.multiple or each.nargs == -1:
                yield f"{start} repeats"
            if each not in arguments:
                yield f"{start} takes {'no' if each.is_flag else 'a'} value"
            if each.envvar:
                yield f"{start} reads {each.envvar}"
    # So that a new flag cannot be one that old scripts lack.
    needed = [each.opts[0] for each in command.params if each.required and each not in arguments]
    count = sum(each.required for each in arguments)
    yield f"command {path} needs {count} arguments and {sorted(needed)}"
    for name in command.list_commands(context) if hasattr(command, "list_commands") else ():
        yield from _command(f"{path} {name}", command.get_command(context, name), context)


def _settings(values):
    structs = (v for v in values if isinstance(v, type) and issubclass(v, msgspec.Struct))
    for struct in filter(is_settings, structs):
        for field in msgspec.structs.fields(struct):
            yield (start := f"setting TRUEMARK_{field.name.upper()}")
            if not field.required:
                yield f"{start} defaults to {_shown(_default(field))}"
            yield from (f"{start} takes {choice}" for choice in _choices(field.type))


def _default(field):
    value = field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _choices(hint):
    if get_origin(hint) is Literal:
        return get_args(hint)
    return [choice for each in get_args(hint) for choice in _choices(each)]


def _polled(source, url, interval, rate, **given):
    """Rows for `_LIVE`."""
    return [
        (f"{source}_URL", url, "http://127.0.0.1:1", given),
        (f"{source}_INTERVAL", interval, "7", given),
        (f"{source}_RATE", rate, "7", given),
    ]


_KEYS = {"COINMARKETCAP_KEY": "a", "CCCAGG_KEY": "b"}
_NODE = {"BITCOIN_URL": "http://127.0.0.1:2", "BITCOIN_USER": "a", "BITCOIN_PASSWORD": "b"}
_PRO = {"COINGECKO_KEY": "a", "COINGECKO_PLAN": "pro"}
_CMC, _CCCAGG = _KEYS | {"MARKET_VENDOR": "coinmarketcap"}, _KEYS | {"PRICE_VENDOR": "cccagg"}
# A variable, its default if it has one, another value, and the variables that make it matter.
_LIVE = [
    ("MARKET_VENDOR", "coingecko", "coinmarketcap", _KEYS),
    ("PRICE_VENDOR", "coingecko", "cccagg", _KEYS),
    ("COINGECKO_KEY", None, "c", {}),
    ("COINGECKO_PLAN", "demo", "pro", {"COINGECKO_KEY": "a"}),
    ("COINGECKO_RATE", "25", "7", {"COINGECKO_KEY": "a"}),
    *_polled("COINGECKO", "https://api.coingecko.com/api/v3", "300", "5"),
    *_polled("COINGECKO", "https://pro-api.coingecko.com/api/v3", "60", "200", **_PRO),
    ("COINMARKETCAP_KEY", None, "c", _CMC),
    *_polled("COINMARKETCAP", "https://pro-api.coinmarketcap.com", "600", "25", **_CMC),
    ("CCCAGG_KEY", None, "c", _CCCAGG),
    *_polled("CCCAGG", "https://min-api.cryptocompare.com", "60", "20", **_CCCAGG),
    *_polled("ECB", "https://www.ecb.europa.eu/stats/eurofxref", "120", "10"),
    *_polled("BITCOIN", None, "60", "600", **_NODE),
    ("BITCOIN_USER", None, "c", _NODE),
    ("BITCOIN_PASSWORD", None, "c", _NODE),
    ("BITCOIN_UTXO_INTERVAL", "3600", "7", _NODE),
    ("DROP_DIR", None, gettempdir(), {}),
    ("DROP_INTERVAL", "5", "7", {"DROP_DIR": gettempdir()}),
]
_VENUES = {
    "bitfinex": ("wss://api-pub.bitfinex.com/ws/2", "https://api-pub.bitfinex.com"),
    "bitstamp": ("wss://ws.bitstamp.net", "https://www.bitstamp.net"),
    "coinbase": ("wss://ws-feed.exchange.coinbase.com", "https://api.exchange.coinbase.com"),
    "gemini": ("wss://ws.gemini.com", "https://api.gemini.com"),
    "kraken": ("wss://ws.kraken.com/v2", "https://api.kraken.com"),
}


def _live_settings():
    """By their effect on the feeds that are built, so that it does not matter what reads them."""
    rows = [(*row, None) for row in _LIVE]
    for venue, (stream, rest) in _VENUES.items():
        rows.append((f"{venue.upper()}_WS_URL", stream, "ws://127.0.0.1:1", {}, venue))
        rows.append((f"{venue.upper()}_REST_URL", rest, "http://127.0.0.1:1", {}, venue))
    rows.append(("CCXT_VENUES", None, "nowhere", {}, "nowhere"))
    for name, default, other, given, venue in rows:
        start = f"setting TRUEMARK_{name}" + (f" beside {','.join(given)}" if given else "")
        plain = _built(given, venue)
        if plain == _built(given, venue) != _built(given | {name: other}, venue):
            yield start
            if default and _built(given | {name: default}, venue) == plain:
                yield f"{start} defaults to {default}"


def _built(settings, venue):
    try:
        environ = {f"TRUEMARK_{name}": value for name, value in settings.items()}
        return _contents(live_sources(environ, venue))
    except truemark.InputError as error:
        return str(error)


def _contents(value, within=()):
    """The texts and numbers that an object holds, however deep."""
    if isinstance(value, str | int | float | os.PathLike):
        return value
    if id(value) in within:
        return None
    if isinstance(value, dict):
        parts = value.values()
    elif isinstance(value, list | tuple):
        parts = value
    elif type(value).__module__.startswith("truemark"):
        names = [*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())]
        parts = [getattr(value, name, None) for name in names]
    else:
        return None
    return [_contents(part, (*within, id(value))) for part in parts]


def _client_settings():
    """Each names a file, and a missing one is refused before any connection."""
    pair = {"TRUEMARK_CLIENT_CERT": __file__, "TRUEMARK_CLIENT_CERT_KEY": __file__}
    for name, given in {"TRUEMARK_SERVER_CA": {}, **dict.fromkeys(pair, pair)}.items():
        with mock.patch.dict(os.environ, given | {name: "no-such-file.pem"}):
            try:
                with truemark.Client("grpcs://127.0.0.1:1", "key", timeout=0.01) as client:
                    client.indices()
            except (truemark.InputError, truemark.UnavailableError) as error:
                if "no-such-file.pem" in str(error):
                    yield f"setting {name}"


def _python():
    values = import_module("truemark.client.values")
    public = {f"truemark.{name}": getattr(truemark, name) for name in truemark.__all__}
    public |= {
        f"{values.__name__}.{name}": value
        for name, value in vars(values).items()
        if isinstance(value, type) and value.__module__.startswith("truemark")
    }
    for name, value in public.items():
        yield f"python {name}"
        if isinstance(value, type):
            yield from _class(name, value)
        else:
            yield from _signature(name, value)


def _class(name, kind):
    bases = (base.__name__ for base in kind.__mro__[1:-1] if base.__module__ == "builtins")
    yield from (f"python {name} is a kind of {base}" for base in bases)
    # A backtest is made by `truemark.backtest` alone.
    if not issubclass(kind, Exception) and kind is not truemark.Backtest:
        yield from _signature(name, kind)
    for member in dir(kind):
        if member.startswith("_") and not re.fullmatch("__a?(enter|exit)__", member):
            continue
        if not hasattr(Exception, member):
            yield f"python {name}.{member}"
            value = getattr(kind, member)
            if inspect.isfunction(value) and not member.startswith("_"):
                yield from _signature(f"{name}.{member}", value)


def _signature(name, function):
    yield f"python {name} is {'' if inspect.iscoroutinefunction(function) else 'not '}awaited"
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, each in enumerate(parameters):
        if each.kind is each.VAR_KEYWORD:
            (options,) = (
                get_args(each.annotation) if get_origin(each.annotation) is Unpack else ({},)
            )
            yield from (f"python {name}({key}=)" for key in get_type_hints(options))
            continue
        if each.kind is each.VAR_POSITIONAL:
            yield f"python {name}(*)"
            continue
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"python {name}({each.name}=)"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"python {name}({each.name}) is at place {place}"
        if each.default is not each.empty:
            yield f"python {name}({each.name}) defaults to {each.default!r}"
    variadic = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)
    needed = [p.name for p in parameters if p.default is p.empty and p.kind not in variadic]
    yield f"python {name} needs {sorted(needed)}"


def _protobuf(modules):
    """As Python programs import them. `buf breaking` checks the `.proto` files."""
    for module in modules:
        if module.__name__.startswith("truemark.v1.") and hasattr(module, "DESCRIPTOR"):
            file = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
            yield from _messages(module.__name__, file.message_type, file.enum_type)
            for service in file.service:
                for rpc in service.method:
                    yield (
                        f"protobuf {module.__name__}.{service.name}.{rpc.name} "
                        f"{'stream ' * rpc.client_streaming}{rpc.input_type} to "
                        f"{'stream ' * rpc.server_streaming}{rpc.output_type}"
                    )


def _messages(path, messages, enums):
    for enum in enums:
        yield from (f"protobuf {path}.{enum.name}.{v.name} = {v.number}" for v in enum.value)
    for message in messages:
        yield f"protobuf {(name := f'{path}.{message.name}')}"
        for field in message.field:
            kind = field.type_name or field.Type.Name(field.type).removeprefix("TYPE_").lower()
            label = "repeated " * (field.label == field.LABEL_REPEATED)
            label += "optional " * field.proto3_optional
            yield f"protobuf {name}.{field.name} = {field.number} {label}{kind}"
        yield from _messages(name, message.nested_type, message.enum_type)


def _metrics(values):
    for metric in (value for value in values if isinstance(value, MetricWrapperBase)):
        for family in metric.describe():
            yield f"metric {family.name} {family.type}"
            yield from (f"metric {family.name} has {label}" for label in metric._labelnames)


if __name__ == "__main__":
    print("\n".join(declared()))
