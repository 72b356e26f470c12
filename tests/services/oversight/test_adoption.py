"""The first release's rows enter the chain of actions once its replicas have gone."""

import logging

from sqlalchemy import func, select

from tests.services.oversight.governance.rig import meanwhile
from tests.support.bus import bare_bus
from tests.support.databases import database_url
from tests.support.sources import until
from truemark.audit.oversight_rows import check_oversight_rows
from truemark.record.database import Database
from truemark.record.tables import actions, cases
from truemark.runtime.membership import ReplicaMembership
from truemark_oversight.adoption import adopt_after_upgrade


async def test_an_old_replica_that_is_heard_late_has_its_rows_adopted_when_it_stops(
    tmp_path, caplog
):
    caplog.set_level(logging.INFO)
    database = Database(database_url("sqlite", tmp_path))
    database.migrate()

    def adoptions():
        return database.scalar(select(func.count()).where(actions.c.action == "adopt_rows"))

    async def old_replica_says(word):
        await bus.client.publish("truemark.peers.oversight", f"{word} 1-old".encode())

    async def work(_):
        pass

    async with (
        bare_bus(tmp_path) as bus,
        meanwhile(adopt_after_upgrade(bus, database)),
        meanwhile(ReplicaMembership(bus).share(1, work)),
    ):
        await until(lambda: adoptions() == 1)
        await old_replica_says("here")
        await until(lambda: "waiting for the first release's replicas" in caplog.text)
        with database.writing() as connection:
            connection.execute(cases.insert().values(kind="a", subject="b", began=0, summary=""))
        assert adoptions() == 1
        await old_replica_says("bye")
        await until(lambda: adoptions() == 2)
    with database.reading() as connection:
        assert check_oversight_rows(connection, is_from_first_release=True) == []
