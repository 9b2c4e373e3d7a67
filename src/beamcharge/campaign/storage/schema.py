"""The tables of a campaign file, and how an older file gets them. docs/formats.md says what each holds."""

import json
import sqlite3
import zlib

FORMAT = 3
APPLICATION_ID = 0x4265616D
LAST_OF_FORMAT_1 = "last_round_of_format_1"
"""The setting in which a migrated file says how far it had come."""

# Those of format 2. In `samples` and `beams`, a time is from the start of `round`, or Unix time where that is NULL.
# `copy` numbers the rows of one import that are equal, which are packets in their own right.
_TABLES = """
CREATE TABLE IF NOT EXISTS settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE rounds (
    round INTEGER PRIMARY KEY, input TEXT NOT NULL, plan BLOB NOT NULL, history BLOB NOT NULL,
    at_s REAL, deadline_s REAL NOT NULL, period_s REAL, last_import INTEGER NOT NULL
);
CREATE TABLE imports (
    import INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, kind TEXT NOT NULL, digest TEXT NOT NULL,
    round INTEGER NOT NULL, first_round INTEGER NOT NULL, started_s REAL, clock_s REAL NOT NULL DEFAULT 0,
    first_s REAL, last_s REAL, num_rows INTEGER NOT NULL, num_new INTEGER NOT NULL
);
CREATE TABLE readings (
    import INTEGER NOT NULL, round INTEGER NOT NULL, sensor TEXT NOT NULL, x_m REAL NOT NULL, y_m REAL NOT NULL,
    heading_rad REAL, code_word INTEGER NOT NULL, charger INTEGER NOT NULL, quantity TEXT NOT NULL,
    value REAL NOT NULL, time_s REAL, copy INTEGER NOT NULL, samples INTEGER NOT NULL
);
CREATE INDEX readings_by_round ON readings (round);
CREATE TABLE batteries (import INTEGER NOT NULL, round INTEGER NOT NULL, sensor TEXT NOT NULL, battery_j REAL NOT NULL);
CREATE INDEX batteries_by_round ON batteries (round);
CREATE TABLE samples (
    import INTEGER NOT NULL, round INTEGER, sensor TEXT NOT NULL, time_s REAL NOT NULL, quantity TEXT NOT NULL,
    value REAL NOT NULL, energy_j REAL, joules_per_unit REAL
);
CREATE INDEX samples_by_time ON samples (import, round, time_s);
CREATE TABLE beams (
    import INTEGER NOT NULL, round INTEGER, charger INTEGER NOT NULL, time_s REAL NOT NULL, duration_s REAL NOT NULL,
    x_m REAL NOT NULL, y_m REAL NOT NULL, heading_rad REAL, code_word INTEGER NOT NULL
);
CREATE INDEX beams_by_time ON beams (import, round, time_s);
CREATE TABLE lessons (round INTEGER PRIMARY KEY, basis TEXT NOT NULL, summary TEXT NOT NULL, knowledge BLOB)
"""

# No row is moved, so this takes no time even on a year's file. The rows are packed later, some at each plan.
_TO_FORMAT_3 = """
ALTER TABLE imports ADD COLUMN gaps TEXT;
ALTER TABLE rounds ADD COLUMN site TEXT;
CREATE INDEX rounds_in_time ON rounds (round, at_s, deadline_s, period_s);
CREATE INDEX lessons_with_knowledge ON lessons (round, basis) WHERE knowledge IS NOT NULL;
CREATE TABLE sites (site TEXT PRIMARY KEY, settings BLOB NOT NULL);
CREATE TABLE blocks (
    block INTEGER PRIMARY KEY AUTOINCREMENT, import INTEGER NOT NULL, kind TEXT NOT NULL, round INTEGER,
    first_s REAL, last_s REAL, data BLOB NOT NULL
);
CREATE INDEX blocks_by_import ON blocks (import, kind, round, last_s, first_s);
CREATE INDEX blocks_in_time ON blocks (kind, round, last_s, first_s, import);
CREATE TABLE repeats (
    block INTEGER NOT NULL, import INTEGER NOT NULL, chosen BLOB NOT NULL, PRIMARY KEY (block, import)
) WITHOUT ROWID
"""

_SET_ASIDE = """
ALTER TABLE rounds RENAME TO old_rounds;
ALTER TABLE readings RENAME TO old_readings;
ALTER TABLE batteries RENAME TO old_batteries;
DROP TABLE lessons
"""
# Format 1 did not keep files apart, so each round's rows become one import, which has the round's number.
_CARRY_OVER = f"""
INSERT INTO settings SELECT '{LAST_OF_FORMAT_1}', coalesce(max(round), 0) FROM old_rounds;
INSERT INTO imports (import, name, kind, digest, round, first_round, num_rows, num_new)
    SELECT round, 'readings of round ' || round, 'sensors', 'format 1', round, round, count(*), count(*)
    FROM (SELECT round FROM old_readings UNION ALL SELECT round FROM old_batteries) GROUP BY round;
INSERT INTO readings
    SELECT round, round, sensor, x_m, y_m, NULL, code_word, charger, quantity, value, NULL, 0, samples
    FROM old_readings;
INSERT INTO batteries SELECT round, round, sensor, battery_j FROM old_batteries;
INSERT INTO rounds
    SELECT round, input, plan, history, NULL, deadline_of(plan), NULL, (SELECT coalesce(max(import), 0) FROM imports)
    FROM old_rounds;
DROP TABLE old_readings;
DROP TABLE old_batteries;
DROP TABLE old_rounds
"""


def create(connection: sqlite3.Connection) -> None:
    """Make the tables. The caller holds the transaction."""
    _run(connection, f"{_TABLES}; PRAGMA application_id = {APPLICATION_ID}")
    migrate(connection, 2)


def migrate(connection: sqlite3.Connection, from_format: int) -> None:
    """Bring an older file up to date. The caller holds the transaction, so it is done whole or not at all."""
    if from_format == 1:
        connection.create_function("deadline_of", 1, lambda plan: json.loads(zlib.decompress(plan))["deadline_s"])
        _run(connection, f"{_SET_ASIDE}; {_TABLES}; {_CARRY_OVER}")
    _run(connection, f"{_TO_FORMAT_3}; PRAGMA user_version = {FORMAT}")


def _run(connection: sqlite3.Connection, script: str) -> None:
    """`executescript` would commit the open transaction."""
    for statement in script.split(";"):
        connection.execute(statement)
