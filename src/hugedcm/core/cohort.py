"""Subjects and their data."""

Trait = float | str | None  # A cell of the participants table.
