"""The record's tables as they are now. The migrations lead here. Times are UTC nanoseconds.

A column that a later release adds has a server default. The release before can then still write
during an upgrade, and its records can be audited without being migrated.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

# The most that an `Integer` holds. PostgreSQL refuses to compare one with a larger number.
MAX_ID = 2**31 - 1

metadata = MetaData()


def _release_times() -> list[Column[int]]:
    """The log's clock from which subscribers may see a row, and from which anyone may."""
    return [Column(name, BigInteger, nullable=False) for name in ("for_subscribers", "for_public")]


def _messages(name: str, *, revision: str | None = None) -> Table:
    """A table of protobuf messages from `truemark.v1`, by index, time and revision."""
    return Table(
        name,
        metadata,
        Column("ticker", Text, primary_key=True),
        Column("time", BigInteger, primary_key=True, autoincrement=False),
        Column("revision", Integer, primary_key=True, autoincrement=False, server_default=revision),
        *_release_times(),
        Column("message", LargeBinary, nullable=False),
    )


# --- What is published.

# One row: the log that this record belongs to, and the last clock entry recorded.
origin = Table(
    "origin",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("log_id", Text, nullable=False),
    Column("mode", Text, nullable=False),
    Column("position", BigInteger, nullable=False),
    Column("clock", BigInteger, nullable=False),
    Column("final", Boolean, nullable=False),
)

rulebooks = Table(
    "rulebooks",
    metadata,
    Column("ticker", Text, primary_key=True),
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("document", Text, nullable=False),
)

levels = Table(
    "levels",
    metadata,
    Column("ticker", Text, primary_key=True),
    Column("time", BigInteger, primary_key=True, autoincrement=False),
    Column("revision", Integer, primary_key=True, autoincrement=False),
    Column("sequence", BigInteger, nullable=False),
    # Text, because SQLite would turn a number into a binary float.
    Column("level", Text),
    Column("status", Text, nullable=False),
    Column("is_close", Boolean, nullable=False),
    Column("rulebook_version", Integer, nullable=False),
    Column("note", Text, nullable=False),
    # Separated by spaces.
    Column("flags", Text, nullable=False, server_default=""),
    # A `truemark.v1.Level` with only its workings set.
    Column("workings", LargeBinary, nullable=False),
    UniqueConstraint("ticker", "sequence", name="levels_by_sequence"),
    Index("levels_by_close", "ticker", "is_close", "time"),
)

compositions = _messages("compositions")
reviews = _messages("reviews", revision="0")
pro_formas = _messages("pro_formas", revision="0")


bulletins = Table(
    "bulletins",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("ticker", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("time", BigInteger, nullable=False),
    *_release_times(),
    Column("title", Text, nullable=False),
    Column("text", Text, nullable=False),
    Column("topic", Text, nullable=False, server_default=""),
    # A `truemark.v1.BulletinDetails` as JSON. Blank where the topic is.
    Column("details", Text, nullable=False, server_default=""),
    Index("bulletins_by_index", "ticker", "time"),
    Index("bulletins_by_topic", "ticker", "topic", "id"),
)

# --- What signatures and the audit rest on. Keys and hashes are in hex.

signing_keys = Table(
    "signing_keys",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("public_key", Text, nullable=False),
    # By the key before. Blank for the first.
    Column("endorsement", Text, nullable=False),
    # The clock entry from whose frame on it signs.
    Column("position", BigInteger, nullable=False),
    Column("clock", BigInteger, nullable=False),
)

# The hash of each index's last level.
chain_heads = Table(
    "chain_heads",
    metadata,
    Column("ticker", Text, primary_key=True),
    Column("hash", Text, nullable=False),
)

# The archive's hash at the end of each segment, kept apart so that a rewritten archive shows.
archive_anchors = Table(
    "archive_anchors",
    metadata,
    Column("position", BigInteger, primary_key=True, autoincrement=False),
    Column("chain", Text, nullable=False),
)

# Each is a `Checkpoint` as canonical JSON. Its key and signature are blank until it is signed.
checkpoints = Table(
    "checkpoints",
    metadata,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("position", BigInteger, nullable=False, index=True),
    Column("clock", BigInteger, nullable=False, index=True),
    Column("document", Text, nullable=False),
    Column("public_key", Text, nullable=False),
    Column("signature", Text, nullable=False),
)

# --- Who may read the record.

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text, nullable=False),
    # The key's SHA-256. The key itself is kept nowhere.
    Column("digest", Text, nullable=False),
    # Separated by commas. Null for every index.
    Column("tickers", Text),
    Column("calls_per_minute", Integer, nullable=False),
    Column("streams", Integer, nullable=False),
    Column("created", BigInteger, nullable=False),
    Column("revoked", BigInteger),
    UniqueConstraint("digest", name="api_keys_by_digest"),
)

# --- What goes out: bulletins to their recipients, and the daily files.

recipients = Table(
    "recipients",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("channel", Text, nullable=False),
    Column("address", Text, nullable=False),
    # A webhook's signing secret. Signing needs the secret itself, so it cannot be hashed.
    Column("secret", Text, nullable=False),
    Column("audience", Text, nullable=False),
    # An empty list stands for all.
    Column("tickers", JSON, nullable=False),
    Column("kinds", JSON, nullable=False),
    # A removed recipient's id must not pass to another.
    sqlite_autoincrement=True,
)

# The bulletins that have been put in the outbox for each audience.
circulated = Table(
    "circulated",
    metadata,
    Column("audience", Text, primary_key=True),
    Column("bulletin", Integer, primary_key=True, autoincrement=False),
)

# Its times are the wall clock's, not the log's.
outbox = Table(
    "outbox",
    metadata,
    Column("recipient", Integer, primary_key=True, autoincrement=False),
    Column("bulletin", Integer, primary_key=True, autoincrement=False),
    Column("state", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    # While it is pending: no attempt starts before this.
    Column("due", BigInteger, nullable=False),
    # When the last attempt ended, and why it failed if it did.
    Column("tried", BigInteger),
    Column("error", Text, nullable=False),
    Index("outbox_by_state", "state", "due"),
)

# The compositions in the files of one revision of a close, each as its time and revision.
file_baskets = Table(
    "file_baskets",
    metadata,
    Column("ticker", Text, primary_key=True),
    Column("time", BigInteger, primary_key=True, autoincrement=False),
    Column("revision", Integer, primary_key=True, autoincrement=False),
    Column("compositions", JSON, nullable=False),
)

# --- Who may decide, what they proposed and approved, and the log of all that they did.

staff = Table(
    "staff",
    metadata,
    Column("name", Text, primary_key=True),
    # Separated by spaces.
    Column("roles", Text, nullable=False),
    Column("key_hash", Text, nullable=False, unique=True),
    Column("active", Boolean, nullable=False),
)

conflicts = Table(
    "conflicts",
    metadata,
    Column("name", Text, primary_key=True),
    # An index, an asset, a venue, or `#` and a proposal's number. In upper case.
    Column("subject", Text, primary_key=True),
)

proposals = Table(
    "proposals",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("proposer", Text, nullable=False),
    Column("created", BigInteger, nullable=False),
    Column("reason", Text, nullable=False),
    Column("body", LargeBinary, nullable=False),
    # JSON: the preview, the subjects, and the approvals needed.
    Column("assessment", Text, nullable=False),
    Column("state", Text, nullable=False, index=True),
    Column("outcome", Text, nullable=False),
)

# A preview, a proposal or an approval that is being worked out. Only its result is audited.
jobs = Table(
    "jobs",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("created", BigInteger, nullable=False),
    Column("action", Text, nullable=False),
    Column("kind", Text, nullable=False),
    # For an approval, its comment.
    Column("reason", Text, nullable=False),
    # The proposal's while the job is open. A preview that is done has its assessment here, as JSON.
    Column("body", LargeBinary, nullable=False),
    # The one that it approves or has made, or else 0, and the digest of the preview it approves.
    Column("proposal", Integer, nullable=False),
    Column("digest", Text, nullable=False),
    Column("state", Text, nullable=False, index=True),
    # How often it was taken up. Only the last start can finish it.
    Column("starts", Integer, nullable=False),
    Column("step", Text, nullable=False),
    Column("percent", Integer, nullable=False),
    # Why it failed, or who cancelled it.
    Column("outcome", Text, nullable=False),
)

approvals = Table(
    "approvals",
    metadata,
    Column("proposal", Integer, primary_key=True, autoincrement=False),
    Column("name", Text, primary_key=True),
    Column("time", BigInteger, nullable=False),
)

# Append-only. Each row's hash covers the one before.
actions = Table(
    "actions",
    metadata,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    Column("time", BigInteger, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    # JSON.
    Column("detail", Text, nullable=False),
    Column("hash", Text, nullable=False),
)

# --- Changes of methodology, periodic reviews, and confidential reports.

# One row for each change that was approved. Times are on the log's clock.
change_notices = Table(
    "change_notices",
    metadata,
    Column("proposal", Integer, primary_key=True, autoincrement=False),
    Column("ticker", Text, nullable=False),
    Column("version", Integer, nullable=False),
    Column("announced", BigInteger, nullable=False),
    Column("effective", BigInteger, nullable=False),
    Column("stage", Text, nullable=False),
)

comments = Table(
    "consultation_comments",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("proposal", Integer, nullable=False, index=True),
    # On the log's clock.
    Column("time", BigInteger, nullable=False),
    Column("commenter", Text, nullable=False),
    Column("text", Text, nullable=False),
    Column("confidential", Boolean, nullable=False),
    Column("reply", Text),
)

periodic_reviews = Table(
    "periodic_reviews",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("ticker", Text, nullable=False),
    # On the log's clock.
    Column("time", BigInteger, nullable=False),
    Column("reviewer", Text, nullable=False),
    Column("findings", Text, nullable=False),
)

# Only compliance may read these. They belong in no export.
misconduct_reports = Table(
    "misconduct_reports",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("filed", BigInteger, nullable=False),
    # Null if it is anonymous.
    Column("reporter", Text),
    # The staff whom it names, separated by spaces.
    Column("about", Text, nullable=False),
    Column("text", Text, nullable=False),
    Column("resolver", Text),
    Column("resolution", Text),
)

# --- Surveillance, and random rebalances.

cases = Table(
    "cases",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("began", BigInteger, nullable=False),
    Column("ended", BigInteger),
    Column("summary", Text, nullable=False),
    # Exhibits, as JSON.
    Column("evidence", Text),
    Column("closed", BigInteger),
    Column("closed_by", Text),
    Column("note", Text),
    UniqueConstraint("kind", "subject", "began", name="cases_once"),
)

scorecards = Table(
    "scorecards",
    metadata,
    # The midnight, UTC, at which the day begins.
    Column("day", BigInteger, primary_key=True, autoincrement=False),
    Column("venue", Text, primary_key=True),
    Column("minutes", Integer, nullable=False),
    Column("minutes_heard", Integer, nullable=False),
    Column("prices", Integer, nullable=False),
    # Decimals, as text.
    Column("total_deviation", Text, nullable=False),
    Column("max_deviation", Text, nullable=False),
    Column("volume", Text, nullable=False),
)

# A venue review is a case with a row for each venue and criterion.
venue_judgements = Table(
    "venue_judgements",
    metadata,
    Column("case_id", Integer, primary_key=True, autoincrement=False),
    Column("venue", Text, primary_key=True),
    Column("criterion", Integer, primary_key=True, autoincrement=False),
    Column("measured", Text, nullable=False),
    Column("met", Boolean),
    Column("note", Text),
    Column("judged_by", Text),
    Column("judged", BigInteger),
)

# The secret of each random rebalance, by the start of its window.
secrets = Table(
    "secrets",
    metadata,
    Column("window_start", BigInteger, primary_key=True, autoincrement=False),
    Column("secret", Text, nullable=False),
)
