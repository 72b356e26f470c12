"""Signed checkpoints."""

from alembic import op
from sqlalchemy import BigInteger, Column, Integer, Text

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "checkpoints",
        Column("number", Integer, primary_key=True, autoincrement=False),
        Column("position", BigInteger, nullable=False, index=True),
        Column("clock", BigInteger, nullable=False, index=True),
        Column("document", Text, nullable=False),
        Column("public_key", Text, nullable=False),
        Column("signature", Text, nullable=False),
    )
