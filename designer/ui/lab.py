"""Jobs on the bench itself, as the app starts them."""

import tempfile
from pathlib import Path

from designer.jobs.bench import calibrate_bench, check_bench
from designer.jobs.session import open_session
from designer.runs.folder import RUNS, new_folder
from designer.ui.app_state import AppState
from designer.ui.job import Job
from designer.ui.uploads import Uploads, store
from instrument.analyzer.calibration import file_format
from instrument.analyzer.calibration.procedure import Calibration
from instrument.common.toml import read_toml
from instrument.errors import InputError
from instrument.visa.config.bench_file import read_bench_file


def use_file(app: AppState, path: Path) -> None:
    """It is read, and no instrument is opened."""
    read_bench_file(path)
    app.use_bench(path)
    app.choices["bench_file"] = str(path)


def use_upload(app: AppState, uploads: Uploads) -> None:
    """A bench file, with any profiles, tuner maps and calibration that it names. A good one is kept."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        try:
            name = _checked_upload(store(uploads, folder), folder)
        except InputError as error:
            raise InputError(str(error).replace(str(folder / "_")[:-1], "")) from None
    home = new_folder(Path(name).stem, RUNS / "benches").resolve()
    store(uploads, home)
    use_file(app, home / name)


def _checked_upload(paths: list[Path], folder: Path) -> str:
    benches = [path for path in paths if path.suffix.lower() == ".toml" and "instruments" in read_toml(path)]
    if len(benches) != 1:
        raise InputError("Upload one bench file: a .toml with an [instruments] table.")
    if not read_bench_file(benches[0]).calibration.resolve().is_relative_to(folder):
        cause = "an uploaded bench file keeps its calibration beside it. Give the file's path instead."
        raise InputError(cause, benches[0], "calibration")
    return benches[0].name


def start_check(app: AppState) -> None:
    path = app.bench
    assert path is not None
    app.start(Job("check", "Checking the instruments", lambda job: check_bench(path), path))


def start_calibration(app: AppState) -> None:
    """A bench file's is saved for its later runs. The simulated bench makes its own in each run."""
    scenario, path, seed = app.editor.ready(), app.bench, app.seed
    more = [text for text in app.choices.get("calibrate_at", "").split(";") if text.strip()]

    def work(job: Job) -> Calibration:
        if path is None:
            with open_session(scenario, None, seed, **job.hooks) as session:
                return session.calibration
        result = calibrate_bench(path, scenario=scenario, frequencies=more, **job.hooks)
        return file_format.read(Path(result.file))

    app.start(Job("calibrate", "Calibrating", work, path, scenario))


def saved_calibration(path: Path) -> Calibration | None:
    file = read_bench_file(path).calibration
    return file_format.read(file) if file.is_file() else None
