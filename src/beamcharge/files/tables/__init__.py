"""The one table reader, for every form that people save."""
