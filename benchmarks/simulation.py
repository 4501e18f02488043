"""The simulator beside a vectorised NumPy loop, its memory, and what each sampler gains.

python benchmarks/simulation.py
"""

import sys

import numpy as np

import prepay as pp

from common import CURVE, best_times, report, run_process

MODEL = pp.HullWhite(0.01, 0.05)
POOLS = pp.Book(balance=100, rate=np.linspace(0.04, 0.08, 100), term_months=360, servicing=0.005)
PATHS = 8192


def in_numpy(market: np.ndarray, discounts: np.ndarray) -> np.ndarray:
    """The same pools under the same OTS model, a month at a time over all pools and paths."""
    rate = np.array(POOLS.rate)[:, None]
    balance, value = np.full((2, len(POOLS), market.shape[1]), [[[100.0]], [[0.0]]])
    for age in range(1, 361):
        ratio = 1 + (rate - market[age]) / np.maximum(market[age], 0.001)
        season = 1 + 0.2 * np.sin(1.571 * ((CURVE.date.month - 1 + age) % 12 - 2) / 3 - 1)
        cpr = np.maximum(0.31234 - 0.2025 * np.arctan(8.157 * (1.20761 - ratio)), 0)
        cpr *= min(0.0333 * age, 1) * season
        if age > 30:
            cpr *= np.exp(-0.115 * np.clip(ratio, 0, 2))
        principal = balance * (rate / 12 / ((1 + rate / 12) ** (361 - age) - 1))
        principal += (balance - principal) * (1 - (1 - cpr) ** (1 / 12))
        value += (balance * ((rate - 0.005) / 12) + principal) * discounts[age]
        balance -= principal
    return value.mean(axis=1)


def speed() -> None:
    paths = pp.rate_paths(CURVE, MODEL, paths=PATHS)
    given = paths.refinancing_rates, paths.discounts
    blocks = list(zip(*(np.split(each, PATHS // 256, axis=1) for each in given), strict=True))
    gap = np.abs(in_numpy(*given) - pp.simulate(POOLS, CURVE, MODEL, paths=PATHS).value).max()
    assert gap < 1e-8, gap
    jobs = {
        "NumPy, given the paths": lambda: in_numpy(*given),
        "NumPy in blocks that fit the cache": lambda: [in_numpy(*block) for block in blocks],
        "prepay, one thread": lambda: pp.simulate(POOLS, CURVE, MODEL, paths=PATHS, threads=1),
        "prepay, all threads": lambda: pp.simulate(POOLS, CURVE, MODEL, paths=PATHS),
    }
    peer, *_ = (times := best_times(jobs, 3)).values()
    for name, seconds in times.items():
        each = 1e9 * seconds / (len(POOLS) * PATHS * 360)
        report(f"{name}, per path and month", each, "ns", f"{peer / seconds:.1f} times NumPy")


def memory() -> None:
    code = (
        "import sys, prepay as pp; pp.simulate(pp.Loan(balance=1, rate=0.06, term_months=360), "
        "pp.demo_curve(), pp.HullWhite(0.01, 0.05), paths=int(sys.argv[1]))"
    )
    for paths in (2**14, 2**20):
        report(
            f"peak memory, {paths:,} paths", run_process(sys.executable, "-c", code, paths), "GB"
        )


def variance(seeds: int = 48) -> None:
    """The variance over seeds, beside pseudo-random paths' and beside the stated error's square."""
    pools = POOLS.take([12, 50, 87])
    print(
        f"coupons {np.round(100 * pools.rate, 1)}: variance cut; spread over seeds / stated error"
    )
    for model in (MODEL, pp.Lognormal(0.18), pp.ExtendedCIR(0.041, 0.3)):
        per_path = (
            np.mean(
                [
                    pp.simulate(
                        pools, CURVE, model, paths=4096, seed=seed, sampler="pseudo"
                    ).std_error
                    ** 2
                    for seed in range(16)
                ],
                axis=0,
            )
            * 4096
        )
        for paths, options in [
            (1024, {}),
            (8192, {}),
            (1024, {"sampler": "antithetic"}),
            (1024, {"sampler": "pseudo", "control_variates": True}),
        ]:
            runs = [
                pp.simulate(pools, CURVE, model, paths=paths, seed=seed, **options)
                for seed in range(seeds)
            ]
            spread = np.std([run.price for run in runs], axis=0, ddof=1)
            stated = np.mean([run.std_error**2 for run in runs], axis=0) ** 0.5
            label = (
                " ".join(map(str, options.values())).replace("True", "with controls") or "hybrid"
            )
            print(
                f"{model.name:<11}{label:<22}{paths:>6}  {np.round(per_path / paths / spread**2)}  "
                f"{np.round(spread / stated, 2)}"
            )


if __name__ == "__main__":
    for part in (speed, memory, variance):
        if sys.argv[1:] in ([], [part.__name__]):
            part()
