"""Functions of a problem and its estimate."""
