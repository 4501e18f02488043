"""The same results, bit for bit, whatever the chunks, threads or workers."""

import os
import signal
import socket
import sys
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partialmethod
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prepay as pp
from numerics.parallel import parallelism, run_tasks
from prepay import cluster
from prepay.cli.flags import Tape
from prepay.cluster import dask_cluster

from cases import CURVE

MARKET = "loans.csv --curve curve.csv --vol 18% --steps-per-year 12"
MODEL = pp.Lognormal(0.18)


def made_up(count):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": [f"L{number}" for number in range(count)],
            "balance": rng.uniform(1e5, 1e9, count).round(2),
            "rate": rng.uniform(0.03, 0.07, count).round(5),
            "term_months": rng.integers(3, 24, count),
        }
    )


@pytest.fixture
def tape(write):
    """Only the last loans are liabilities, have a price, need quotes or reach the low forwards."""
    frame = made_up(60).assign(side="asset", market_price=np.nan)
    frame.loc[57, "side"], frame.loc[58, "market_price"] = "liability", 95
    frame.loc[59, ["id", "term_months"]] = "last, long", 72
    frame.to_csv("loans.csv", index=False)
    write("curve.csv", "tenor,zero_rate\n3Y,4%\n5Y,3.1%")
    return frame


def in_chunks(monkeypatch, size):
    monkeypatch.setattr(Tape, "stream", partialmethod(Tape.stream, chunk_rows=size))


@pytest.mark.parametrize(
    ("command", "kinds"),
    [
        ("price --life", ["csv", "json", "parquet", "xlsx"]),
        ("greeks --key-rates 1Y,5Y --vega-buckets 1Y,5Y --ladder", ["csv"]),
    ],
)
def test_chunks_change_nothing(cli, tape, monkeypatch, command, kinds):
    def everything():
        for kind in kinds:  # these come first, since they may have to say that they compile
            cli(f"{command} {MARKET} --out v.{kind}")
        table = cli(f"{command} {MARKET}")
        return table.stdout, table.stderr, [Path(f"v.{kind}").read_bytes() for kind in kinds]

    expected = everything()
    in_chunks(monkeypatch, 23)
    assert everything() == expected
    names = pd.read_csv("v.csv").columns
    assert "oas" in names or "value_-300bp" in names


def test_totals_of_chunks_are_the_books(cli, tape, monkeypatch):
    book, curve = pp.read_book("loans.csv"), pp.read_curve("curve.csv")
    total = pp.greeks(book, curve, MODEL, steps_per_year=12).total
    prices = pp.price(book, curve, MODEL, steps_per_year=12).price
    in_chunks(monkeypatch, 7)
    figures = cli(f"greeks {MARKET}").stdout.splitlines()[-3].replace(",", "").split()
    assert float(figures[1]) == pytest.approx(total.value, abs=0.0051)  # shown in cents
    assert (figures[2], figures[7]) == (f"{total.delta:.3f}", f"{total.duration:.2f}")
    lines = cli(f"price {MARKET}").stdout.splitlines()
    (assets,) = (line for line in lines if line.startswith("Assets"))
    average = np.average(prices, weights=book.balance * (book.sign > 0))
    assert assets.split()[-1] == f"{average:.3f}"
    assert any(line.startswith("... 40 more") for line in lines)


@pytest.mark.parametrize("flags", ["", "--format csv", "--out v.csv --plot v.png"])
def test_a_late_fault_leaves_nothing(cli, tape, monkeypatch, flags):
    tape.assign(market_price=[None] * 59 + [150]).to_csv("loans.csv", index=False)
    in_chunks(monkeypatch, 23)
    result = cli(f"price {MARKET} {flags}", 2)
    assert "line 61, market_price" in result.stderr
    assert result.stdout == ""
    assert {path.name for path in Path().iterdir()} == {"curve.csv", "loans.csv"}


def test_few_tasks_and_results_are_held_at_a_time():
    alive, most = weakref.WeakValueDictionary(), 0

    def make(number):
        result = alive[number] = np.array([number])
        return result

    for number, result in enumerate(run_tasks(make, range(200), 2, None)):
        assert result[0] == number
        most = max(most, len(alive))
    assert most <= 12


def test_work_is_cut_for_the_executor():
    with ThreadPoolExecutor(7) as pool:
        assert (parallelism(None, pool), parallelism(3, None)) == (7, 3)


@pytest.fixture(scope="module")
def local():
    pytest.importorskip("distributed")
    with dask_cluster(workers=2) as executor:
        yield executor


def test_a_local_cluster_listens_on_loopback_only(local):
    import psutil

    this = psutil.Process()
    sockets = (x for each in (this, *this.children(True)) for x in each.net_connections())
    assert {x.laddr.ip for x in sockets if x.status == "LISTEN"} == {"127.0.0.1"}
    assert parallelism(None, local) == 2


@pytest.mark.parametrize("command", ["price", "greeks --key-rates"])
@pytest.mark.slow
def test_commands_on_a_scheduler(cli, tape, local, command, monkeypatch):
    expected = cli(f"{command} {MARKET} --format csv --threads 1").stdout
    monkeypatch.setattr("lattice.tasks.SharedLattice", None)  # so only a worker can do the work
    assert cli(f"{command} {MARKET} --format csv --scheduler {local._address}").stdout == expected


def test_a_workers_fault_arrives_as_it_is(local):
    with pytest.raises(pp.InputError, match="forward rate"):
        pp.price(pp.Book(**made_up(1)), pp.Curve.flat(-0.01), MODEL, executor=local)


def test_a_worker_with_another_version_is_refused(local, monkeypatch):
    monkeypatch.setattr(pp, "__version__", "0.0.0")
    with (
        pytest.raises(pp.InputError, match=r"Install prepay 0\.0\.0"),
        dask_cluster(local._address),
    ):
        pass


def test_a_worker_is_lost_midway(local, monkeypatch):
    book, lost_at = pp.Book(**made_up(3_000)), []
    expected = pp.price(book, CURVE, MODEL, threads=1).to_frame()
    monkeypatch.setattr("lattice.tasks._TASK_LOANS", 4)  # so that there are many tasks
    worker = local.submit(os.getpid).result()

    def progress(done, total):
        if not lost_at:
            os.kill(worker, getattr(signal, "SIGKILL", signal.SIGTERM))
            lost_at.append(done / total)

    found = pp.price(book, CURVE, MODEL, executor=local, progress=progress)
    assert lost_at[0] < 0.1
    assert worker not in local._client.run(os.getpid, on_error="ignore").values()
    assert found.to_frame().equals(expected)


@pytest.mark.parametrize(("loss", "message"), [("workers", "no worker"), ("all", "was lost")])
def test_a_cluster_that_cannot_go_on_says_so(loss, message):
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    place = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_kwargs": quiet}
    with distributed.LocalCluster(n_workers=1, processes=False, **place) as own:
        with dask_cluster(own.scheduler_address, patience=0.1) as executor:
            own.scale(0)
            while own.scheduler.workers:
                time.sleep(0.01)
            future = executor.submit(abs, -1)
            if loss == "all":
                executor._patience = 60
                own.close()
            with pytest.raises(pp.InputError, match=message):
                future.result(30)
        if loss == "workers":
            waiting = dask_cluster(own.scheduler_address, patience=0)
            with pytest.warns(pp.InputNote), pytest.raises(pp.InputError, match=message), waiting:
                pass


@pytest.mark.parametrize("is_listening", [False, True])
def test_an_unreachable_scheduler(cli, tape, monkeypatch, is_listening):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        if not is_listening:
            silent.close()
        result = cli(f"price {MARKET} --scheduler {address}", 2)
    assert f"--scheduler: no Dask scheduler answered at {address}" in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--workers 0", "--workers: 0 is too low"),
        ("--workers 5000", "limit of 256"),
        ("--workers 2 --scheduler x", "not both"),
        ("--workers 2", 'pip install ".[cluster]"'),
    ],
)
def test_bad_cluster_flags(cli, tape, monkeypatch, flags, message):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert message in cli(f"price {MARKET} {flags}", 2).stderr
