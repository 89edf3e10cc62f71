"""Count the small p-values that each of a scan's tests gives to rare variants with no effect."""

import biobank
import numpy as np

import glmcore

BLOCKS, BLOCK_SIZE = 50, 1_000
LEVELS = (5e-8, 1e-4, 0.05)
TESTS = [
    {"test": "wald"},
    {"test": "lrt"},
    {"test": "lrt", "firth": "fallback"},
    {"test": "lrt", "firth": True},
    {"test": "score", "refit": 0},
    {"test": "spa", "refit": 0},
]

if __name__ == "__main__":
    print("below", LEVELS, "expected", [round(level * BLOCKS * BLOCK_SIZE) for level in LEVELS])
    for options in TESTS:
        p_value = glmcore.scan(*biobank.rare_blocks(BLOCKS, BLOCK_SIZE), "binomial", **options).p_value
        counts = [np.count_nonzero(p_value < level) for level in LEVELS]
        print(options, *counts, f"({np.count_nonzero(np.isnan(p_value))} without a p-value)", flush=True)
