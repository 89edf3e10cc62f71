import pytest

from glmcore._core import kernel as models
from glmcore._inputs.options import latest_options, remembered_options


def use_kernel(name):
    models.select_kernel(name)
    # Remembered options hold models that are bound to the former kernel.
    remembered_options.cache_clear()
    latest_options.forget()


@pytest.fixture(params=models.KERNELS)
def kernel(request):
    """Run the test once on each instruction set that this machine has."""
    former = models.kernel_name()
    use_kernel(request.param)
    yield request.param
    use_kernel(former)
