"""Powering down from the app, and what the app may say of the bench's state."""

import signal
from contextlib import suppress

from streamlit.runtime import Runtime

from designer.ui.app_state import AppState
from designer.ui.job import OFF_THE_BENCH, Job
from designer.ui.manual import ManualJob
from instrument.safety.shutdown import shut_down
from instrument.visa.bench import open_bench
from instrument.visa.config.bench_file import read_bench_file


def stop(app: AppState) -> None:
    """Ends the job, which powers down. With no job, it powers down what something else left on."""
    if app.job is not None and app.job.running:
        app.job.stop()
        return
    path = app.bench
    if path is None:
        return

    def work(job: Job) -> None:
        bench = open_bench(read_bench_file(path), job.operator)
        try:
            shut_down(bench, None)  # the set-up's device may not be the one in the fixture
        finally:
            bench.close()
        app.alarm = None

    app.start(Job("power-down", "Powering down", work, path))


def state_of(app: AppState) -> tuple[str, str]:
    """A few words and their tone. "Powered down" is said only where that was read back."""
    job, bench = app.job, "Simulated bench" if app.bench is None else "Bench"
    if job is not None and job.running:
        if job.should_stop():
            return "Stopping…", "warn"
        if job.step:
            return "Waiting for you", "warn"
        if isinstance(job, ManualJob):
            return ("Manual: supplies on", "warn") if job.is_powered else ("Manual: supplies off", "info")
        return job.title, "good"
    if app.alarm:
        return "May still be powered", "bad"
    if job is not None and job.error is None and job.kind not in OFF_THE_BENCH and job.bench == app.bench:
        return f"{bench} powered down", "info"
    return f"{bench} idle", "info"


def end_on_hang_up() -> None:
    """Streamlit lets a closed terminal kill the server outright. End it as a termination does instead."""
    if not hasattr(signal, "SIGHUP") or signal.getsignal(signal.SIGHUP) != signal.SIG_DFL:
        return
    # Handlers are set on the main thread alone, and the server's loop is the only way onto it.
    with suppress(AttributeError, RuntimeError):
        loop = Runtime.instance()._get_async_objs().eventloop
        loop.call_soon_threadsafe(
            signal.signal, signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM)
        )
