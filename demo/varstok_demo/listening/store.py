"""One SQLite file that holds a test's audio, its listeners and their ratings."""

import random
import secrets
import sqlite3
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal, NamedTuple, Self, TypeVar

from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path

APPLICATION_ID = int.from_bytes(b"VSTL")
VERSION = 1
MAX_NAME_LENGTH = 60
MAX_LISTENERS = 10_000

Found = TypeVar("Found")

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE test (fingerprint TEXT NOT NULL);
CREATE TABLE samples (sample TEXT PRIMARY KEY, prompt BLOB);
CREATE TABLE clips (clip INTEGER PRIMARY KEY, system TEXT NOT NULL, sample TEXT REFERENCES samples, speech BLOB);
CREATE TABLE listeners (listener TEXT PRIMARY KEY, name TEXT NOT NULL, folded_name TEXT NOT NULL UNIQUE);
CREATE TABLE trials (
    listener TEXT REFERENCES listeners,
    position INTEGER,
    clip INTEGER REFERENCES clips,
    mos INTEGER CHECK (mos BETWEEN 1 AND 5),
    smos INTEGER CHECK (smos BETWEEN 1 AND 5),
    rated_at TEXT,
    PRIMARY KEY (listener, position)
);
"""


class SampleAudio(NamedTuple):
    sample: str
    prompt: bytes | None
    speech: dict[str, bytes]  # by system


class Rating(NamedTuple):
    listener: str
    position: int
    system: str
    sample: str
    mos: int
    smos: int | None
    rated_at: str


class Progress(NamedTuple):
    listener: str
    name: str
    position: int | None  # of the first trial without a rating, from 1


class Store:
    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise VarstokError(f"there is no test at {path}; give the systems' folders to start one, or --database")
        self.path = path
        try:
            with self._transaction() as database:
                (application,) = database.execute("PRAGMA application_id").fetchone()
                (version,) = database.execute("PRAGMA user_version").fetchone()
                if application != APPLICATION_ID:
                    raise VarstokError(f"{path} is not a listening test; give another --database")
                if version > VERSION:
                    raise VarstokError(f"{path} is from a newer VARSTok (format {version}); upgrade to read it")
                (self.fingerprint,) = database.execute("SELECT fingerprint FROM test").fetchone()
                (self.trial_count,) = database.execute("SELECT count(*) FROM clips").fetchone()
                self.has_prompts = bool(database.execute("SELECT count(prompt) FROM samples").fetchone()[0])
        except sqlite3.DatabaseError as error:
            raise VarstokError(f"cannot read {path}: {error}; give another --database") from error

    @classmethod
    def create(cls, path: Path, fingerprint: str, samples: Iterable[SampleAudio]) -> Self:
        with atomic_path(path) as scratch, closing(sqlite3.connect(scratch)) as database, database:
            database.executescript(SCHEMA)
            database.execute("INSERT INTO test VALUES (?)", [fingerprint])
            for sample, prompt, speech in samples:
                database.execute("INSERT INTO samples VALUES (?, ?)", [sample, prompt])
                clips = [(system, sample, audio) for system, audio in speech.items()]
                database.executemany("INSERT INTO clips VALUES (NULL, ?, ?, ?)", clips)
        return cls(path)

    def join(self, name: str, returning: bool = False) -> Progress:
        """Enrol a listener, with an order of their own. A name that is taken is only for one who is `returning`."""
        name = unicodedata.normalize("NFC", " ".join(name.split()))
        if not 0 < len(name) <= MAX_NAME_LENGTH or any(unicodedata.category(letter) == "Cc" for letter in name):
            raise VarstokError(f"Please give a name of 1 to {MAX_NAME_LENGTH} printable characters.")
        with self._transaction() as database:
            database.execute("BEGIN IMMEDIATE")
            known = database.execute("SELECT listener FROM listeners WHERE folded_name = ?", [name.casefold()])
            listener = next(known, [None])[0]
            if listener and not returning:
                raise ConflictError("This test was begun under that name.")
            listener = listener or self._enrol(database, name)
        return self.progress(listener)

    def progress(self, listener: str) -> Progress:
        query = """SELECT listener, name, (SELECT min(position) FROM trials WHERE listener = :id AND mos IS NULL)
                   FROM listeners WHERE listener = :id"""
        with self._transaction() as database:
            return Progress(*_found(database.execute(query, {"id": listener}).fetchone()))

    def audio(self, listener: str, position: int, part: Literal["speech", "prompt"]) -> bytes:
        query = """SELECT speech, prompt FROM trials JOIN clips USING (clip) JOIN samples USING (sample)
                   WHERE listener = ? AND position = ?"""
        with self._transaction() as database:
            speech, prompt = _found(database.execute(query, [listener, position]).fetchone())
        return _found(speech if part == "speech" else prompt)

    def rate(self, listener: str, position: int, mos: int, smos: int | None) -> None:
        """Commit a rating. The first one for a trial stands: it may be sent again, and a different one is refused."""
        if (smos is not None) != self.has_prompts:
            raise VarstokError("Please answer each question on the page.")
        trial = [listener, position]
        with self._transaction() as database:
            database.execute(
                """UPDATE trials SET mos = ?, smos = ?, rated_at = strftime('%Y-%m-%dT%H:%M:%SZ')
                   WHERE listener = ? AND position = ? AND mos IS NULL""",
                [mos, smos, *trial],
            )
            stored = database.execute("SELECT mos, smos FROM trials WHERE listener = ? AND position = ?", trial)
            if _found(stored.fetchone()) != (mos, smos):
                raise ConflictError(
                    "That clip was already rated under your name in another window, so this rating was not saved."
                )

    def ratings(self) -> list[Rating]:
        query = """SELECT name, position, system, sample, mos, smos, rated_at
                   FROM trials JOIN listeners USING (listener) JOIN clips USING (clip)
                   WHERE mos IS NOT NULL ORDER BY folded_name, position"""
        with self._transaction() as database:
            return [Rating(*row) for row in database.execute(query)]

    @staticmethod
    def _enrol(database: sqlite3.Connection, name: str) -> str:
        if database.execute("SELECT count(*) FROM listeners").fetchone()[0] >= MAX_LISTENERS:
            raise VarstokError("This test is full. Please tell the person who invited you.")
        listener = secrets.token_hex(16)
        clips = [clip for (clip,) in database.execute("SELECT clip FROM clips")]
        random.Random(listener).shuffle(clips)
        database.execute("INSERT INTO listeners VALUES (?, ?, ?)", [listener, name, name.casefold()])
        trials = [(listener, position, clip) for position, clip in enumerate(clips, 1)]
        database.executemany("INSERT INTO trials (listener, position, clip) VALUES (?, ?, ?)", trials)
        return listener

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.path, timeout=30)) as database, database:
            yield database


class NotFoundError(VarstokError):
    pass


class ConflictError(VarstokError):
    pass


def _found(value: Found | None) -> Found:
    if value is None:
        raise NotFoundError("This test has no such listener or clip. Please reload the page.")
    return value
