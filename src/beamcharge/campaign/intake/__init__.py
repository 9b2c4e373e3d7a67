"""Taking a log into the record: which round it is of, whether it makes sense, and which rows are new."""
