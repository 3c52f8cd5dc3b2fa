"""The files and settings that a user brings: recordings, histories, sensor tables, sites."""
