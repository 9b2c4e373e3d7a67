"""File formats: text, tables, maps and datasheets, and writing safely. Nothing here knows what a site is."""
