"""Fill Numba's cache with the kernels that most tests need, in two processes that share none."""

from concurrent.futures import ProcessPoolExecutor

from small_instrument import small_burst, small_source

import faintfit


def one_component():
    faintfit.fit(small_source(), errors="calibrated", simulations=100, threads=1, progress=False)
    faintfit.fit(small_burst(40), threads=1, progress=False)


def several_components():
    model = faintfit.Model("apec + powerlaw", fix={"nH": 0.4, "gamma": 2})
    faintfit.fit(small_source(), model, threads=1, progress=False)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(one_component), pool.submit(several_components)]:
            job.result()
