"""Flags of levels, and revisions of reviews and pro-formas."""

from alembic import op
from sqlalchemy import BigInteger, Column, Integer, LargeBinary, PrimaryKeyConstraint, Text

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("levels", Column("flags", Text, nullable=False, server_default=""))
    # SQLite cannot change a primary key in place.
    for name in ("reviews", "pro_formas"):
        op.create_table(
            f"new_{name}",
            Column("ticker", Text),
            Column("time", BigInteger),
            Column("revision", Integer, server_default="0"),
            Column("for_subscribers", BigInteger, nullable=False),
            Column("for_public", BigInteger, nullable=False),
            Column("message", LargeBinary, nullable=False),
            PrimaryKeyConstraint("ticker", "time", "revision", name=f"{name}_by_revision"),
        )
        if op.get_bind().dialect.name == "postgresql":
            # Publication may be running, and a row that it added now would not be copied.
            op.execute(f"LOCK TABLE {name}")
        columns = "ticker, time, for_subscribers, for_public, message"
        op.execute(f"INSERT INTO new_{name} ({columns}) SELECT {columns} FROM {name}")
        op.drop_table(name)
        op.rename_table(f"new_{name}", name)
