"""The hash-chained log of actions."""

import json
from concurrent.futures import ThreadPoolExecutor

from sqlalchemy import delete, update

from tests.services.oversight.governance.rig import STAFF, person, reaching
from truemark.record.actions import all_actions, first_broken, log_action
from truemark.record.tables import actions
from truemark_oversight.governance.workflow import decide, propose


async def test_each_step_of_a_proposal_is_logged_and_bound_to_its_preview(oversight):
    await propose(oversight, person("operator-1"), "memo", "", b"only seen", preview_only=True)
    number = (await propose(oversight, person("operator-1"), "memo", "a reason", b"ordinary")).id
    await decide(oversight, person("operator-2"), number, "approve", "agreed")
    await reaching(oversight, number, "done")
    with oversight.database.reading() as connection:
        rows = list(all_actions(connection))[len(STAFF) :]
    assert [(row.actor, row.action) for row in rows] == [
        ("operator-1", "propose"),
        ("operator-2", "approve"),
        ("oversight", "done"),
    ]
    proposed, approved, _ = (json.loads(row.detail) for row in rows)
    assert (proposed["reason"], approved["comment"]) == ("a reason", "agreed")
    assert proposed["digest"] == approved["digest"]


def test_an_altered_or_removed_row_is_named(oversight):
    third = actions.c.id == 3
    changes = {"time": 1, "actor": "operator-1", "action": "x", "detail": "{}", "hash": "0" * 64}
    tamperings = [update(actions).where(third).values({k: v}) for k, v in changes.items()]
    with oversight.database.reading() as connection:
        assert first_broken(connection) is None
    for statement in (*tamperings, delete(actions).where(third)):
        with oversight.database.writing() as connection, connection.begin_nested() as trial:
            connection.execute(statement)
            assert first_broken(connection) == 3
            trial.rollback()
    with oversight.database.writing() as connection:
        connection.execute(delete(actions).where(third))
        for number in range(4, len(STAFF) + 1):
            connection.execute(update(actions).filter_by(id=number).values(id=number - 1))
        assert first_broken(connection) == 3


def test_actions_taken_at_once_form_one_chain(oversight):
    def act(number):
        with oversight.database.writing() as connection:
            log_action(connection, "operator-1", "note", number=number)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(act, range(20)))
    with oversight.database.reading() as connection:
        assert len(list(all_actions(connection))) == len(STAFF) + 20
        assert first_broken(connection) is None
