"""Jobs: proposals and approvals that are still being worked out."""

from alembic import op
from sqlalchemy import BigInteger, Column, Integer, LargeBinary, Text

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "jobs",
        Column("id", Integer, primary_key=True),
        Column("owner", Text, nullable=False),
        Column("created", BigInteger, nullable=False),
        Column("action", Text, nullable=False),
        Column("kind", Text, nullable=False),
        Column("reason", Text, nullable=False),
        Column("body", LargeBinary, nullable=False),
        Column("proposal", Integer, nullable=False),
        Column("digest", Text, nullable=False),
        Column("state", Text, nullable=False, index=True),
        Column("starts", Integer, nullable=False),
        Column("step", Text, nullable=False),
        Column("percent", Integer, nullable=False),
        Column("outcome", Text, nullable=False),
    )
