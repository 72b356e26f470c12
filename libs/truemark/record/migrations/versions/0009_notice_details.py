"""The topic and the figures of a bulletin."""

from alembic import op
from sqlalchemy import Column, Text

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    for name in ("topic", "details"):
        op.add_column("bulletins", Column(name, Text, nullable=False, server_default=""))
    op.create_index("bulletins_by_topic", "bulletins", ["ticker", "topic", "id"])
