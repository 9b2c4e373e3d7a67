"""A campaign: rounds and their readings in one SQLite file, and the learner that is rebuilt from them.

A log passes through the folders in this order.

| Folder | Job |
|---|---|
| `logs/` | Reads a file or a message, of any shape, into one long table |
| `intake/` | Checks that table against its plan, and turns it into rows |
| `storage/` | Keeps the rows and the plans. This record is the one source of truth |
| `replay/` | Teaches the record to a learner, and caches what each round taught |
"""
