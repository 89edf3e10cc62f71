"""The Poisson family and the log link again, as a user would write them."""

import os
import time

import numpy as np
from scipy.special import xlogy

import glmcore


def variance(mu):
    # A test holds a fit for as long as it keeps this file in place.
    while os.path.exists(os.environ.get("LAB_GATE", "")):
        time.sleep(0.05)
    return mu


my_log = glmcore.Link(name="my log", link=np.log, inverse=np.exp, derivative=np.exp)
counts = glmcore.Family(
    name="my counts",
    variance=variance,
    deviance=lambda y, mu: 2 * (xlogy(y, y / mu) - (y - mu)),
    default_link="log",
)
