"""Finds a table in a file, and turns its cells into numbers, dates and words."""
