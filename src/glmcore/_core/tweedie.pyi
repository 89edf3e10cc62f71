from glmcore._base.types import Floats

def saturated_sums(
    log_y: Floats, log_weights: Floats, copies: Floats, power: float, log_dispersion: float
) -> tuple[float, float, float]: ...
