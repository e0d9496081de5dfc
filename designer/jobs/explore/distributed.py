"""One exploration shared by several processes or machines, through an Optuna study in a storage.

A trial's number names a lot of neighbouring points, so none is handed out twice. Each reading is stored
as it is taken. What a killed worker left unread is read at the end by whoever gathers the results.
"""

import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import optuna
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock

from designer.jobs.explore.job import Base
from designer.runs.journal import KEYS
from instrument.common.json_codec import Schema, plain, restore
from instrument.errors import InputError
from instrument.interface.readings import Reading

FORMAT = 1  # it is part of the study's name, so workers of two formats never share one
_SCHEMA = Schema(KEYS | {Base: "setting note"})
_LOCK_GRACE_S = 5  # a lock held for longer was left by a killed worker


def _journal(path: Path) -> optuna.storages.BaseStorage:
    lock = JournalFileOpenLock(str(path), grace_period=_LOCK_GRACE_S)
    path.parent.mkdir(parents=True, exist_ok=True)
    lock.acquire()
    try:
        with path.open("a+b") as file:
            file.seek(0)
            text = file.read()
            if text and not b'{"op_code"'.startswith(text[:10]):
                raise InputError(
                    "It is not an Optuna journal. Name a new file, or an earlier --storage.", path
                )
            file.truncate(text.rfind(b"\n") + 1)  # a kill may have cut the last line short
    finally:
        lock.release()
    return optuna.storages.JournalStorage(JournalFileBackend(str(path), lock))


class SharedStudy:
    def __init__(self, storage: str, name: str) -> None:
        """`storage` is a journal file's path, or a database URL."""
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self.readings: dict[int, Reading] = {}
        try:
            self._study = optuna.create_study(
                storage=storage if "://" in storage else _journal(Path(storage)),
                sampler=optuna.samplers.RandomSampler(),
                study_name=f"loadsmith-{FORMAT}-{name}",
                load_if_exists=True,
            )
        except InputError:
            raise
        except Exception as error:  # each database driver has errors of its own
            cause = error.strerror if isinstance(error, OSError) else str(error).partition("\n")[0]
            raise InputError(f"The storage cannot be opened: {cause}", place="--storage") from None

    def agree_on_base(self, find: Callable[[], Base | None]) -> Base | None:
        if self._study.user_attrs.get("base") is None:
            self._study.set_user_attr("base", plain(find(), _SCHEMA))
        return restore(Base | None, self._study.user_attrs["base"], _SCHEMA)

    def enrol(self) -> int:
        """A number that sets this worker's random choices apart from the others'."""
        return 1 + len(self._study.get_trials(deepcopy=False)) + 1000 * (os.getpid() % 1000)

    def claims(self, points: int, lot: int) -> Iterator[int]:
        """Points that are this process's to read and `store`, until every one has been handed out."""
        while True:
            self._trial = self._study.ask()
            first = self._trial.number * lot
            yield from range(first, min(first + lot, points))
            if first >= points:
                return  # this trial stays open, for the points that others dropped
            self._study.tell(self._trial, 0.0)

    def store(self, point: int, reading: Reading) -> None:
        self._trial.set_user_attr(str(point), json.dumps(plain(reading, _SCHEMA)))  # text is not deep-copied
        self.readings[point] = reading

    def news(self) -> dict[int, Reading]:
        """What others have read since the last call."""
        news = {
            int(point): restore(Reading, json.loads(text), _SCHEMA)
            for trial in self._study.get_trials(deepcopy=False)
            for point, text in trial.user_attrs.items()
            if int(point) not in self.readings
        }
        self.readings |= news
        return news
