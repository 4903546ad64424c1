"""Readers and writers of the files that users bring: models, shots and statistics."""
