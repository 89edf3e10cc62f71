"""The session without a browser: no action loses what was typed, or fits what was not asked for."""

import asyncio
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import glmcore
from glmcore._lab import datasets, downloads
from glmcore._lab.form import AN_ARRAY, Form
from glmcore._lab.menus import Menus
from glmcore._lab.session import Session
from glmcore._lab.terms import Term
from glmcore._lab.user_families import UserFamilies
from glmcore._lab.worker import CancelledByUser, Worker

pytestmark = pytest.mark.filterwarnings("ignore::glmcore.GLMWarning")

SHIPS = pd.read_csv(glmcore.example_path("ships"))
PERIOD = Term(("period",), "covariates")


@pytest.fixture
def session():
    return Session(Menus(UserFamilies()), datasets.read(datasets.example_source("ships")))


def run(session, scenario):
    """As the server does: the scenario has a thread of its own, and this one does the jobs."""
    session.worker.serve(lambda: asyncio.run(scenario()), lambda: None)


def sent(content, name):
    upload = asyncio.get_running_loop().create_future()
    upload.set_result(datasets.upload_source(content, name))
    return name, upload


@pytest.mark.parametrize(
    ("typed", "field", "value", "expected"),
    [
        ("incidnts ~ type * year", "response", "incidents", "incidents ~ type * year"),
        ("incidnts ~ .", "response", "incidents", "incidents ~ ."),
        ("type + C(year)", "response", "incidents", "incidents ~ type + C(year)"),
        ("log(incidents ~ type", "response", "incidents", "incidents ~ type"),
        ("incidents ~ tpye + log(", "response", "service", "service ~ tpye + log("),
        ("incidnts ~ type", "covariates", [PERIOD], "incidnts ~ type + period"),
        ("incidents ~ tpye + C(year) - 1", "covariates", [PERIOD], "incidents ~ 0 + C(year) + period + tpye"),
        ("incidents ~ type + log(year + 1", "factors", [], "incidents ~ log(year + 1"),
        ("incidents ~ type*yaer - type", "intercept", False, "incidents ~ 0 + type*yaer - type"),
        ("incidents ~ type | yaer", "covariates", [PERIOD], "incidents ~ type + period | yaer"),
        ("incidents ~ tpye | year", "effects", ["year", "period"], "incidents ~ tpye | year + period"),
        ("incidents ~ `a + b` + offset(log(servise))", "intercept", False, None),
    ],
)
def test_a_pick_keeps_every_part_of_a_formula_with_a_mistake(session, typed, field, value, expected):
    editor = session.editor
    editor.edit("formula", typed)
    editor.edit(field, value)
    assert editor.form.formula == (expected or typed.replace("~", "~ 0 +"))
    editor.undo()
    assert editor.form.formula == typed


def test_the_lists_follow_a_dot_when_the_response_changes(session):
    session.editor.edit("formula", "incidents ~ .")
    session.editor.edit("response", "service")
    assert {"incidents", "service"} & {term.text for term in session.editor.terms.chosen} == {"incidents"}


@pytest.mark.parametrize("formula", ["killd ~ dose", "~ dose", "incidents ~ type", "killed ~ log(dose"])
def test_opening_data_keeps_the_form(session, formula):
    form = Form(formula, trials="total", family="binomial", link="probit", maxit="7")
    session.editor.set_form(form)
    run(session, lambda: session.open_example("beetles"))
    assert (session.data.name, session.editor.form) == ("beetles", form)
    assert ("New model" in session.editor.mistakes.get("formula", "")) == (formula[0] != "~")


@pytest.mark.parametrize(("content", "rows"), [(b"incidents\n1\n2\n6\n", [3]), (b"", [])])
def test_a_fit_asked_for_during_an_upload_is_of_that_file_or_of_none(session, content, rows):
    async def scenario():
        upload = asyncio.get_running_loop().create_future()
        both = asyncio.gather(session.open_upload("second.csv", upload), session.fit(), session.fit())
        await asyncio.sleep(0)
        upload.set_result(datasets.upload_source(content, "second.csv"))
        await both

    session.editor.edit("formula", "incidents ~ 1")
    run(session, scenario)
    assert [entry.fit.n_obs for entry in session.history] == rows
    assert rows or "is empty" in session.editor.mistakes["general"]


def test_a_press_during_a_fit_waits_its_turn_and_a_repeated_one_adds_nothing(session):
    async def scenario():
        presses = []
        for formula in ("incidents ~ 1", "incidents ~ 1", "incidents ~ type", "incidents ~ tpye"):
            session.editor.edit("formula", formula)
            presses.append(asyncio.create_task(session.fit()))
            await asyncio.sleep(0)
        session.editor.edit("formula", "incidents ~ type")
        await asyncio.gather(*presses)
        # The field no longer holds that mistake.
        assert list(session.editor.mistakes) == ["general"]
        await session.fit()

    run(session, scenario)
    assert [(one.number, one.before, one.fit.rank) for one in session.history] == [(1, None, 1), (2, 1, 5)]


def test_cancelling_stops_a_fit_inside_the_core():
    random = np.random.default_rng(18)
    X = random.normal(size=(20_000, 300))
    y = random.poisson(np.exp(X[:, 0]))
    worker, begun, ends = Worker(), threading.Event(), []

    def endless():
        # Left alone, this would take minutes.
        begun.set()
        try:
            glmcore.fit_path(X, y, "poisson", alphas=np.geomspace(1, 1e-9, 10_000), tol=1e-14)
        except CancelledByUser:
            ends.append("stopped")
            raise
        ends.append("finished")

    async def scenario():
        jobs = asyncio.gather(
            worker.run(endless), worker.run(lambda: ends.append("next")), return_exceptions=True
        )
        await asyncio.to_thread(begun.wait)
        await asyncio.sleep(0.5)
        worker.cancel()
        assert [type(one) for one in await jobs] == [CancelledByUser] * 2
        assert await worker.run(lambda: glmcore.fit(X[:, :1], y, "poisson").converged)

    worker.serve(lambda: asyncio.run(scenario()), lambda: None)
    assert ends == ["stopped"]


def cancelled(work, begun, after=lambda: None):
    """What the caller of a job is told, when it is cancelled once `begun` is set."""
    worker, told = Worker(), []

    async def scenario():
        job = asyncio.gather(worker.run(work), return_exceptions=True)
        await asyncio.to_thread(begun.wait)
        worker.cancel()
        after()
        told.extend(await job)

    worker.serve(lambda: asyncio.run(scenario()), lambda: None)
    return type(told[0])


def linger(seconds):
    for _ in range(int(100 * seconds)):
        time.sleep(0.01)


def test_a_cancel_that_python_drops_is_repeated_but_spares_the_tidying_up(monkeypatch):
    begun, steps = threading.Event(), []
    monkeypatch.setattr("sys.unraisablehook", lambda _: steps.append("dropped"))

    class Garbage:
        def __del__(self):
            begun.set()
            linger(10)

    def work():
        try:
            Garbage()
            linger(10)
            steps.append("finished")
        finally:
            linger(0.3)
            steps.append("tidied")

    assert cancelled(work, begun) is CancelledByUser
    assert steps == ["dropped", "tidied"]


def test_a_cancel_is_no_fault_though_a_library_calls_it_one():
    begun = threading.Event()

    def work():
        try:
            begun.set()
            linger(10)
        except BaseException:
            raise ValueError("the file could not be read") from None

    assert cancelled(work, begun) is CancelledByUser


def test_off_the_main_thread_a_cancelled_job_is_discarded():
    begun, go_on = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        told = pool.submit(cancelled, lambda: begun.set() or go_on.wait(), begun, go_on.set)
        assert told.result() is CancelledByUser


def test_an_interrupt_stops_a_workbench_that_a_script_put_in_the_background():
    stopped = threading.Event()

    def loop():
        signal.raise_signal(signal.SIGINT)
        stopped.wait(10)

    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with pytest.raises(KeyboardInterrupt):
            Worker().serve(loop, stopped.set)
        assert signal.getsignal(signal.SIGINT) is signal.SIG_IGN
    finally:
        signal.signal(signal.SIGINT, before)


def test_undo_takes_back_each_choice_and_each_run_of_typing(session):
    editor = session.editor
    for family in ("poisson", "gamma"):
        editor.edit("family", family)
    editor.undo()
    assert editor.form.family == "poisson"
    for text in ("incidents ~", "incidents ~ type"):
        editor.edit("formula", text, is_keystroke=True)
    run(session, session.fit)
    editor.edit("formula", "x", is_keystroke=True)
    for expected in ("incidents ~ type", ""):
        editor.undo()
        assert editor.form.formula == expected


def loaded(session, tmp_path, formula, **options):
    glmcore.glm(formula, SHIPS, "poisson", **options).save(tmp_path / "model.json")

    async def load():
        await session.load_model(*sent((tmp_path / "model.json").read_bytes(), "model.json"))

    run(session, load)
    return session.current


@pytest.mark.parametrize("name", ["weights", "frequencies", "offset"])
def test_a_loaded_models_array_is_asked_for(session, tmp_path, name):
    entry = loaded(session, tmp_path, "incidents ~ type", **{name: SHIPS.in_service.to_numpy()})
    assert getattr(session.editor.form, name) == AN_ARRAY
    run(session, session.fit)
    assert "had an array" in session.editor.mistakes[name]
    for text, is_other in (("", True), ("in_service", False)):
        session.recall(entry)
        session.editor.edit(name, text)
        run(session, session.fit)
        assert ("not the fit that model.json holds" in "".join(session.current.warnings)) == is_other


def test_a_loaded_model_with_an_aliasing_tolerance_is_not_taken_for_another(session, tmp_path):
    entry = loaded(session, tmp_path, "incidents ~ year + I(year + period / 1000)", eps=0.01)
    run(session, session.fit)
    assert (entry.fit.rank, session.current.fit.rank) == (2, 3)
    assert "aliasing tolerance" in session.current.warnings[0]
    session.recall(entry)
    session.editor.set_form(replace(entry.form, eps="0.01"))
    run(session, session.fit)
    assert session.current.warnings == entry.warnings


def test_a_mistake_goes_when_its_cause_does(session):
    editor = session.editor
    editor.set_form(Form("incidents ~ type", family="gamma", link="log"))
    run(session, session.fit)
    message = "the response must be positive for the gamma family: incidents in row 0 is 0"
    assert editor.mistakes == {"response": message}
    editor.edit("weights", "incidents > 0")
    assert not editor.mistakes


@pytest.mark.parametrize("is_closed", [False, True])
def test_a_download_is_not_sent_to_a_closed_tab(session, monkeypatch, is_closed):
    """NiceGUI would print a stack, and call it a bug."""
    client = Mock(is_deleted=is_closed)
    monkeypatch.setattr(downloads, "context", Mock(client=client))
    run(session, lambda: downloads.download_log(session))
    assert client.download.called != is_closed
