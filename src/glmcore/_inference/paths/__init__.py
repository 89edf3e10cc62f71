"""Paths of penalized fits: their cross-validation, and what follows them."""
