"""Reading what sensors and robots log, in files and in live messages, into one long table.

| Module | Job |
|---|---|
| `reading` | A file or a table, from its text to checked columns |
| `messages` | The same for messages from a broker |
| `roster` | The sensors that a log may be about, and which of them a label or a topic names |
| `formats`, `shapes` | Formats that are no plain table; and tables with a column, or a row, for each quantity |
| `values` | Which fields hold the levels and powers, and in what unit |
| `poses` | A robot's positions and headings |
| `bad_rows` | Counting and naming the rows that were skipped |
"""
