"""Tweedie's likelihood for a power between 1 and 2, whose dispersion has no estimate in closed form."""
