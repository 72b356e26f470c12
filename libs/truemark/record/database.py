"""Connecting to the record, and bringing its schema up to date."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import (
    Column,
    Connection,
    DefaultClause,
    Executable,
    Insert,
    Label,
    Row,
    Table,
    cast,
    create_engine,
    event,
    false,
    inspect,
    literal,
    make_url,
    null,
    select,
    text,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, InterfaceError, OperationalError, ProgrammingError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from truemark.errors import InputError, UnavailableError
from truemark.record.tables import metadata

_MIGRATION_LOCK = 0x7275656D61726B
_RETRY_SECONDS = 0.5
_UNDEFINED_TABLE = "42P01"

_log = logging.getLogger(__name__)
_P = ParamSpec("_P")
_T = TypeVar("_T")


class Database:
    """The SQL database that holds the record: SQLite when embedded, PostgreSQL in production.

    Every call blocks, and raises UnavailableError while the database is away or busy.
    """

    def __init__(self, url: str) -> None:
        try:
            parsed = make_url(url)
        except (ArgumentError, ValueError):
            parsed = None
        if parsed is None or parsed.get_backend_name() not in ("sqlite", "postgresql"):
            raise InputError("the database URL must start with sqlite:/// or postgresql://")
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        options = {"timeout": 30} if self.is_sqlite else {"connect_timeout": 5}
        try:
            self.engine = create_engine(
                parsed if self.is_sqlite else parsed.set(drivername="postgresql+psycopg"),
                connect_args=options,
                pool_pre_ping=not self.is_sqlite,
                hide_parameters=True,
            )
        except ImportError:
            raise InputError("PostgreSQL needs Truemark's extra `postgres`; install it") from None
        if self.is_sqlite:
            event.listen(self.engine, "connect", _set_up_sqlite)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with _availability(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """The record as it is now, however a running stack adds to it."""
        with self.reading() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """One transaction."""
        with _availability(), self.engine.begin() as connection:
            if self.is_sqlite:
                # Two writers that both began as readers would deadlock.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def read(self, query: Callable[[Connection], _T]) -> _T:
        with self.reading() as connection:
            return query(connection)

    def rows(self, query: Executable, **parameters: object) -> Sequence[Row[Any]]:
        with self.reading() as connection:
            return connection.execute(query, parameters).all()

    def scalar(self, query: Executable) -> Any:
        """The first column of a query's first row, or None if it has no row."""
        with self.reading() as connection:
            return connection.scalar(query)

    def insert_new(self, table: Table) -> Insert:
        """An insert that leaves a row alone if its key is there already."""
        if self.is_sqlite:
            return sqlite.insert(table).on_conflict_do_nothing()
        return postgresql.insert(table).on_conflict_do_nothing()

    def read_as_migrated(self) -> None:
        """Let an older record be read as if it were migrated, without writing to it.

        Each connection gets temporary views that stand in for the tables that have changed.
        """
        with self.reading() as connection:
            views = list(_migrated_views(connection))

        def create_views(connection: Any, _: object) -> None:
            for view in views:
                connection.execute(view)
            connection.commit()

        event.listen(self.engine, "connect", create_views)
        self.engine.dispose()

    def migrate(self) -> None:
        """Safe from several processes at once."""
        config = Config()
        location = str(Path(__file__).parent / "migrations")
        config.set_main_option("script_location", location.replace("%", "%%"))
        with self.writing() as connection:
            take_lock(connection, _MIGRATION_LOCK)
            config.attributes["connection"] = connection
            try:
                command.upgrade(config, "head")
            except CommandError as error:
                raise InputError(
                    f"the record is from a later release of Truemark: {error}"
                ) from None


def _migrated_views(connection: Connection) -> Iterator[str]:
    found = inspect(connection)
    if not (names := set(found.get_table_names())) & metadata.tables.keys():
        return
    for name, table in metadata.tables.items():
        stored = {each["name"] for each in found.get_columns(name)} if name in names else set()
        if stored >= {*table.c.keys()}:
            continue
        cells = [each if each.name in stored else default_of(each) for each in table.c]
        query = select(*cells) if stored else select(*cells).where(false())
        # Without its schema, a view would name itself.
        schema = {None: found.default_schema_name}
        compiled = query.compile(
            connection,
            schema_translate_map=schema,
            render_schema_translate=True,
            compile_kwargs={"literal_binds": True},
        )
        yield f"CREATE TEMPORARY VIEW {name} AS {compiled}"


def default_of(column: Column[Any]) -> Label[Any]:
    """What a column holds in the rows that were written before it was added."""
    default = column.server_default
    value = literal(default.arg) if isinstance(default, DefaultClause) else null()
    return cast(value, column.type).label(column.name)


def take_lock(connection: Connection, number: int) -> None:
    """Held until the transaction ends. In SQLite all writing transactions exclude each other."""
    if connection.dialect.name == "postgresql":
        connection.execute(text("SELECT pg_advisory_xact_lock(:id)"), {"id": number})


@contextmanager
def _availability() -> Iterator[None]:
    try:
        yield
    except (OperationalError, InterfaceError) as error:
        raise UnavailableError(f"the database is not available: {error.orig}") from None
    except PoolTimeoutError:
        raise UnavailableError("the database is busy") from None
    except ProgrammingError as error:
        # A call may come before the first migration has ended.
        if getattr(error.orig, "sqlstate", None) == _UNDEFINED_TABLE:
            raise UnavailableError("the database has no record yet") from None
        raise


def _set_up_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")


async def persistently(call: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """Run a call in a thread, and try again while the database is away. It must be repeatable."""
    failures = 0
    while True:
        try:
            return await asyncio.to_thread(call, *args, **kwargs)
        except UnavailableError as error:
            if failures % 20 == 0:
                _log.warning("waiting for the database", extra={"error": str(error)})
            failures += 1
            await asyncio.sleep(_RETRY_SECONDS)
