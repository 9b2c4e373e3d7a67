"""The file beneath a campaign."""

import shutil
import sqlite3
from contextlib import closing

from beamcharge.campaign.storage.database import Database


def test_each_write_reaches_the_main_file_while_other_writers_are_kept_out(tmp_path):
    refusals = []

    def try_to_write(statement):
        if "wal_checkpoint" in statement:
            with closing(sqlite3.connect(tmp_path / "c.db", timeout=0)) as other:
                try:
                    other.execute("BEGIN IMMEDIATE")
                except sqlite3.OperationalError as error:
                    refusals.append(str(error))

    with closing(Database(tmp_path / "c.db", {})) as database:
        database._connection.set_trace_callback(try_to_write)
        with database.writing():
            database.store_setting("answer", "42")
        shutil.copy(tmp_path / "c.db", tmp_path / "copy.db")
    with closing(Database(tmp_path / "copy.db", None)) as copy:
        assert (copy.setting("answer"), refusals) == (42, ["database is locked"])
