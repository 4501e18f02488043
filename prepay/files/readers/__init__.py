"""Readers turn a table into a book, a curve, quotes, scenarios or a model."""
