"""The site file: its tables, the files that it names, and `Site`."""
