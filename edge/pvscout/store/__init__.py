"""The inspection folder: a SQLite database with an outbox, and the files made from it."""
