import contextlib
import io
import itertools
import signal
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

import leastwise as lw
from leastwise import _progress

X = np.linspace(0, 4, 40)
Y = 2 * np.exp(-X) + 0.3 + 0.02 * np.random.default_rng(5).normal(size=40)
DECAY, START = "a*exp(-k*x) + c", {"a": 2, "k": 1, "c": 0}


def batch(size, **options):
    return lw.fit_many(DECAY, X, np.broadcast_to(Y, (size, 40)), start=START, **options)


@contextlib.contextmanager
def pressing_ctrl_c(handler):
    """Again and again, until the block ends."""
    previous, done = signal.signal(signal.SIGINT, handler), threading.Event()

    def press():
        while not done.wait(0.02):
            signal.raise_signal(signal.SIGINT)

    presser = threading.Thread(target=press)
    presser.start()
    try:
        yield
    finally:
        done.set()
        presser.join()
        signal.signal(signal.SIGINT, previous)


def assert_is_interrupted(work, is_due):
    """`is_due` is asked whenever the work lets a signal through, and gets the frames at which it has done so."""
    expected, frames, raised = batch(600, threads=2).values, [], []

    def handler(number, frame):
        frames.append((frame, frame.f_lasti))
        if not raised and is_due(frames):
            raised.append(True)
            signal.default_int_handler(number, frame)

    with pressing_ctrl_c(handler), pytest.raises(KeyboardInterrupt):
        work()
    np.testing.assert_array_equal(batch(600, threads=2).values, expected)


@pytest.mark.parametrize(
    "work",
    [
        lambda: batch(5_000_000, threads=2),
        lambda: batch(1_000_000, loss="huber"),
        lambda: lw.fit(DECAY, X, Y, start=START).bootstrap(5_000_000),
    ],
    ids=["batch", "robust-batch", "bootstrap"],
)
def test_an_interrupt_stops_a_long_batch_and_the_next_call_works(work):
    assert_is_interrupted(work, lambda frames: len(frames) >= 5)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_interrupt_is_noticed_within_one_call_of_the_core(threads):
    x = np.linspace(0, 1, 300_000)
    waves = " + ".join(f"a{k}*sin(b{k}*x*{k + 1}00)" for k in range(60))

    def is_in_the_core(frames):
        # A call that kept signals waiting until its end would let only one through.
        return frames[-1][0].f_code.co_name == "solve_in_core" and frames[-3:] == [frames[-1]] * 3

    assert_is_interrupted(lambda: lw.fit(waves, x, np.sign(np.sin(1e6 * x**2)), threads=threads), is_in_the_core)


def test_an_interrupt_inside_a_callback_is_not_taken_for_a_bad_fit():
    calls = itertools.count()

    def line(x, a):
        if next(calls) == 50:
            raise KeyboardInterrupt
        return float(a) * x

    with pytest.raises(KeyboardInterrupt):
        lw.fit_many(line, X, [Y] * 100)


def test_a_progress_function_sees_the_count_rise_to_the_total():
    seen = []
    batch(5000, threads=1, progress=lambda done, total: seen.append((done, total)))
    done = [each for each, _ in seen]
    assert len(done) > 1
    assert done == sorted(set(done))
    assert seen[-1] == (5000, 5000)


def test_a_progress_function_can_stop_the_work():
    def stop(done, total):
        raise TimeoutError(done < total)

    with pytest.raises(TimeoutError, match="True"):
        batch(5000, threads=1, progress=stop)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(monkeypatch):
    """What a batch writes to `stream` if the clock advances by `seconds` whenever it is read."""

    def run(stream, seconds, **options):
        clock = itertools.count(0, seconds)
        monkeypatch.setattr(_progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            assert batch(5000, threads=1, **options).converged.all()
        return stream.getvalue() if isinstance(stream, io.StringIO) and not stream.closed else ""

    return run


def test_long_work_on_a_terminal_draws_a_bar_and_clears_it(shown):
    threads = threading.active_count()
    text = shown(Terminal(), 3)
    assert "/5000" in text
    assert text.split("\r")[-2].isspace()
    assert threading.active_count() == threads


def test_long_work_in_a_notebook_draws_a_bar(shown, monkeypatch):
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1)))
    assert "/5000" in shown(io.StringIO(), 3)


def test_there_is_no_bar_for_short_work_in_a_pipe_or_when_turned_off(shown):
    assert shown(Terminal(), 0.001) == shown(io.StringIO(), 3) == shown(Terminal(), 3, progress=False) == ""


def test_long_work_needs_no_standard_error(shown):
    (closed := io.StringIO()).close()
    assert [shown(stream, 3) for stream in (None, closed, SimpleNamespace(write=pytest.fail))] == [""] * 3


def test_progress_of_another_type_is_refused():
    with pytest.raises(lw.InputError, match="progress must be True, False or a function"):
        batch(2, progress="bar")
