"""Scans: each candidate joins the covariates in turn, for one response or several."""
