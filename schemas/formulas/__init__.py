"""Formulas: text is parsed to a `Program`, a `Scope` resolves its names, and numpy evaluates it."""
