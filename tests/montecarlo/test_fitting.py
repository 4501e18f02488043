"""Fitting recovers the parameters of histories simulated here from the papers' formulas."""

import numpy as np
import pandas as pd
import pytest

import prepay as pp

from conftest import ROOT

MONTHS = pd.date_range("2005-01-01", periods=200, freq="MS")
_T = np.arange(200)
RATES = pd.Series(0.068 - 0.00017 * _T + 0.007 * np.sin(_T / 7), MONTHS)
SHERRIS = {
    "scale": 0.011,
    "shape": 1.6,
    "boost": 1.2,
    "threshold": 0.008,
    "exhaustion": 0.025,
    "burnout": 0.8,
    "seasonality": 0.15,
    "peak_month": 11.5,
}
TOROUS = {"scale": 0.015, "shape": 2.1, "beta1": 0.35, "beta2": 0.01, "beta3": 1.5, "beta4": 0.25}


def sherris(age, month, rate, market, left, true=SHERRIS):
    g, p, b, low, high, c, swing, peak = true.values()
    average = pd.Series(market).rolling(6, min_periods=1).mean().to_numpy()
    gap = rate - average[-1]
    k = np.exp(b * gap / high) if low < gap < high and average[-1] < average[:-1].min() else 1
    q = g * p * (g * age) ** (p - 1) / (1 + (g * age) ** p)
    return q * k * left**c * (1 + swing * np.cos(2 * np.pi * (month - peak) / 12))


def torous(age, month, rate, market, left):
    g, p, b1, b2, b3, b4 = TOROUS.values()
    v = 100 * (rate - market[-1])
    q = g * p * (g * age) ** (p - 1) / (1 + (g * age) ** p)
    return q * np.exp(b1 * v + b2 * v**3 + b3 * np.log(left) + b4 * (5 <= month <= 8))


def pools(formula, loans=None, seed=0, count=12, rates=RATES):
    """Made-up 30-year pools. With `loans`, that many in each prepay at random."""
    rng, rows = np.random.default_rng(seed), []
    for pool in range(count):
        start, left = 7 * pool, 1.0
        rate = round(rates.iloc[start] / 0.005) * 0.005 + 0.005 * (pool % 4)
        for age in range(110):
            if age:
                smm = formula(
                    age,
                    MONTHS[start + age].month,
                    rate,
                    rates.to_numpy()[start : start + age + 1],
                    left,
                )
                left -= rng.binomial(round(left * loans), smm) / loans if loans else left * smm
            scheduled = (1 - (1 + rate / 12) ** (age - 360)) / (1 - (1 + rate / 12) ** -360)
            rows.append(
                (
                    f"P{pool}",
                    MONTHS[start + age],
                    1e6 * left * scheduled,
                    rate,
                    age,
                    360 - age,
                    left,
                )
            )
    return pd.DataFrame(
        rows, columns=["id", "date", "balance", "rate", "age_months", "term_months", "left"]
    )


def as_loans(history, loans):
    """The same pools, loan by loan."""
    parts = []
    for name, pool in history.groupby("id"):
        counts = np.rint(pool.left.to_numpy() * loans).astype(int)
        for age in range(1, len(pool)):
            numbers = np.arange(counts[age - 1])
            row = pool.iloc[age]
            parts.append(
                (numbers + 10**6 * int(name[1:]), numbers >= counts[age], row.date, row.rate, age)
            )
    sizes, (ids, prepaid, *rest) = [len(part[0]) for part in parts], zip(*parts, strict=True)
    dates, rates, ages = (np.repeat(np.array(column), sizes) for column in rest)
    return pd.DataFrame(
        {
            "id": np.concatenate(ids),
            "prepaid": np.concatenate(prepaid),
            "date": dates,
            "rate": rates,
            "age_months": ages,
        }
    )


CASES = [("sherris", sherris, SHERRIS), ("schwartz-torous", torous, TOROUS)]


@pytest.mark.parametrize("method", ["least-squares", "likelihood"])
@pytest.mark.parametrize(("model", "formula", "true"), CASES)
def test_exact_pools_give_the_parameters_back(model, formula, true, method):
    fit = pp.fit_prepayment(pools(formula), RATES, model=model, method=method)
    table = fit.parameters.set_index("parameter")
    assert not fit.notes
    for name, value in true.items():
        assert table.estimate[name] == pytest.approx(value, rel=1e-5, abs=2 * table.std_error[name])
        assert table.std_error[name] < 0.02 * value
    assert fit.by_date.fitted_cpr.to_numpy() == pytest.approx(fit.by_date.actual_cpr, abs=1e-6)


@pytest.mark.parametrize("level", ["pool", "loan"])
@pytest.mark.parametrize(("model", "formula", "true"), CASES)
def test_random_histories_give_them_within_their_errors(model, formula, true, level):
    history = (
        pools(formula, loans=20_000)
        if level == "pool"
        else as_loans(pools(formula, loans=600), 600)
    )
    table = pp.fit_prepayment(history, RATES, model=model).parameters.set_index("parameter")
    assert (abs(table.estimate - pd.Series(true)) < 3 * table.std_error).all()
    assert table.std_error["scale"] < 0.1 * true["scale"]


@pytest.mark.parametrize("method", ["least-squares", "likelihood"])
@pytest.mark.slow
def test_standard_errors_match_the_spread_over_histories(method):
    fits = [
        pp.fit_prepayment(
            pools(torous, 3000, seed, count=4), RATES, model="schwartz-torous", method=method
        ).parameters
        for seed in range(20)
    ]
    runs = pd.concat(fits).groupby("parameter")
    assert (runs.estimate.std() / runs.std_error.mean()).between(0.6, 1.5).all()


def test_steady_rates_cannot_identify_refinancing():
    steady = pd.Series(0.06, MONTHS)
    fit = pp.fit_prepayment(pools(sherris, count=2, rates=steady), steady)
    status = fit.parameters.set_index("parameter").status
    assert status[status == "unidentified"].index.tolist() == ["boost", "threshold", "exhaustion"]
    assert "cannot identify boost" in " ".join(fit.notes)
    assert (fit.model.scale, fit.model.shape) == pytest.approx((0.011, 1.6), rel=1e-4)


def test_refinancing_that_never_stops_gives_only_a_ratio():
    true = SHERRIS | {"exhaustion": 0.2, "boost": 8.0}
    fit = pp.fit_prepayment(pools(lambda *month: sherris(*month, true)), RATES)
    assert fit.model.boost / fit.model.exhaustion == pytest.approx(40)
    assert ["exhaustion" in note for note in fit.notes] == [True]


def test_a_short_history_is_called_weak():
    history = pools(torous, loans=300, count=2).query("age_months < 25")
    fit = pp.fit_prepayment(history, RATES, model="schwartz-torous", hold={"beta4": 0.25})
    status = fit.parameters.set_index("parameter").status
    assert (status["beta3"], status["beta4"]) == ("weak", "held")


def test_the_command_saves_a_model_that_simulate_accepts(cli, write):
    write("pools.csv", pools(sherris).drop(columns="left").to_csv(index=False))
    write("fred.csv", (100 * RATES).rename("MORTGAGE30US").to_csv(index_label="observation_date"))
    write("curve.csv", "tenor,zero_rate\n1Y,4%\n30Y,4.6%\n")
    write("loans.csv", "balance,rate,term_months\n100,7%,60\n")
    table = cli(
        "fit pools.csv --rates fred.csv --save fit.json --format csv --plot fit.png"
    ).frame()
    assert table.estimate[:2].tolist() == pytest.approx([0.011, 1.6], rel=1e-5)
    line = "simulate loans.csv --curve curve.csv --vol 18% --paths 64 --format csv --prepayment"
    spelled = ",".join(f"{row.parameter}={row.estimate!r}" for row in table.itertuples())
    assert cli(f"{line} fit.json").stdout == cli(f"{line} sherris:{spelled}").stdout
    assert (
        "2005-02" in cli("fit pools.csv --rates fred.csv --speeds date --hold burnout=0.8").stdout
    )
    assert "--hold" in cli("fit pools.csv --hold bunrout=1", status=2).stderr


def test_a_stored_model_opens():
    model = pp.read_prepayment(ROOT / "tests/stored/prepayment-v1.json")
    assert model == pp.Sherris(
        **SHERRIS | {"threshold": 0.004, "exhaustion": 0.03, "peak_month": 6.5}
    )


@pytest.mark.parametrize("model", [pp.OTS(level=0.3), pp.Zipkin(), pp.SchwartzTorous(lag_months=3)])
def test_models_go_to_a_file_and_back(model, tmp_path):
    pp.save_prepayment(model, tmp_path / "model.json")
    assert pp.read_prepayment(tmp_path / "model.json") == model


@pytest.mark.parametrize(
    ("change", "rates", "message"),
    [
        (lambda x: x, RATES[:50], "Give a series that covers it"),
        (lambda x: x, 100 * RATES, "decimals"),
        (lambda x: pd.concat([x, x]), RATES, "same month"),
        (lambda x: x.assign(balance=x.balance / x.left), RATES, "no prepayment"),
        (lambda x: x.drop(columns="date"), RATES, "needs dates"),
    ],
)
def test_bad_histories(change, rates, message):
    with pytest.raises(pp.InputError, match=message):
        pp.fit_prepayment(change(pools(torous, count=1)), rates)


def test_seasoned_pools_take_their_burnout_from_the_original_balance():
    history = pools(torous, count=6).query("age_months >= 30")
    known = pp.fit_prepayment(history.assign(original_balance=1e6), RATES, model="schwartz-torous")
    assert known.parameters.estimate.tolist() == pytest.approx(list(TOROUS.values()), rel=1e-5)
    assert "biases" in pp.fit_prepayment(history, RATES, model="schwartz-torous").notes[0]


def test_loans_may_have_one_row_each_or_only_balances():
    loans = as_loans(pools(torous, loans=150, count=4), 150)
    left = (1 - (1 + loans.rate / 12) ** (loans.age_months - 360)) * ~loans.prepaid
    shapes = loans, loans.groupby("id").tail(1), loans.assign(balance=left).drop(columns="prepaid")
    first, *others = (pp.fit_prepayment(x, RATES, model="schwartz-torous") for x in shapes)
    for other in others:
        assert other.parameters.estimate.tolist() == pytest.approx(first.parameters.estimate)
        assert "taken as" in other.notes[0]


def test_what_cannot_be_identified_keeps_its_starting_value():
    true = SHERRIS | {"boost": 0.0, "seasonality": 0.0}
    fit = pp.fit_prepayment(pools(lambda *month: sherris(*month, true), count=4), RATES)
    assert (fit.model.threshold, fit.model.peak_month) == (0.005, 7.0)
    assert fit.model.boost == pytest.approx(0, abs=1e-5)


@pytest.mark.filterwarnings("ignore::prepay.InputNote")
@pytest.mark.parametrize("shape", ["factor", "ever", "this month"])
def test_seasoned_pools_in_files_of_several_shapes(write, shape):
    history = pools(torous, count=4)
    amounts = {
        "factor": {"factor": history.balance / 1e6},
        "ever": {"balance": history.balance, "scheduled_balance": history.balance / history.left},
        "this month": {
            "balance": history.balance,
            "original_balance": 1e6,
            "scheduled_balance": history.balance / history.left * history.left.shift(),
        },
    }[shape]
    issue = history.groupby("id").date.transform("first")
    table = history[["id", "date", "rate"]].assign(issue_date=issue, original_term=360, **amounts)
    write("pools.csv", table[history.age_months >= 30].to_csv(index=False))
    fit = pp.fit_prepayment(pp.read_prepayments("pools.csv"), RATES, model="schwartz-torous")
    assert fit.parameters.estimate.tolist() == pytest.approx(list(TOROUS.values()), rel=1e-5)


@pytest.mark.slow
def test_an_s_curve_keeps_a_peak_month_that_is_held_in_the_low_season():
    start = pp.SCurve(seasonality=0.1)
    fitted = pp.fit_prepayment(*pp.demo_history(), model=start, hold={"peak_month": 1}).model
    assert (fitted.peak_month, fitted.seasonality) == (1, 0)
