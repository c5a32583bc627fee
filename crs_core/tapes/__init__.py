"""Tape containers: from a file's bytes to its records, whatever the records hold."""
