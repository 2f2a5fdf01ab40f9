"""The page of a run that may be under way. It only reads the folder, and takes little CPU time."""

import json
import threading
import time
from pathlib import Path
from typing import Any

from bpbopt.errors import InputError
from bpbopt.report.importance import ObjectiveModel
from bpbopt.report.page import Content, content_of, progress_html, whole_page
from bpbopt.report.progress import Progress, progress_of
from bpbopt.report.stored_run import StoredRun
from bpbopt.storage.folder import CONFIG, HISTORY, IDENTITY, JOURNAL, RESULT
from bpbopt.storage.status import status_of

#: After each reading of the folder, it rests for this multiple of the CPU time that it took.
_REST = 4.0
#: The models are fitted again when the evaluations have grown by this factor, or the run has ended.
_GROWTH_FOR_NEW_MODELS = 1.25


class LivePage:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._page_lock = threading.Lock()
        #: The version and the bytes of the page that was last asked for.
        self._page = 0, b""
        self._models: dict[str, ObjectiveModel] = {}
        self._modelled = -1
        #: The objectives and limits for which the models were fitted. A resume may change them.
        self._goals: list[str] = []
        self._rested_at = 0.0
        self._stamp: list[Any] = []
        self._trouble: str | None = None
        self._read()

    def _current_stamp(self) -> list[Any]:
        paths = [self._folder / name for name in (JOURNAL, HISTORY, RESULT, IDENTITY)]
        sizes = [
            (stat.st_size, stat.st_mtime_ns)
            for path in paths
            if path.exists() and (stat := path.stat())
        ]
        return [status_of(self._folder) is None, *sizes]

    def _read(self) -> None:
        started = time.thread_time()
        stamp = self._current_stamp()
        run = StoredRun(self._folder, with_details=True)
        progress = progress_of(self._folder, run.config, run.count)
        has_grown = run.count >= _GROWTH_FOR_NEW_MODELS * self._modelled
        goals = [*run.problem.directions, *(each.text for each in run.problem.limits)]
        if has_grown or not progress.is_running or goals != self._goals:
            self._models, self._modelled, self._goals = run.models(), run.count, goals
        content = content_of(run, self._models, self._folder / CONFIG, progress)
        # One assignment, so that no request gets a version with another reading's page.
        self._latest: tuple[int, Content, dict[str, Any], Progress] = (
            time.time_ns() // 10**6,
            content,
            run.config,
            progress,
        )
        self._stamp = stamp
        self._rested_at = time.monotonic() + _REST * (time.thread_time() - started)

    def _read_again(self) -> None:
        try:
            if self._current_stamp() != self._stamp:
                self._read()
                self._trouble = None
        except (InputError, OSError) as error:
            self._trouble = str(error)
        finally:
            self._lock.release()

    def _refresh(self) -> None:
        """Read in the background, so that the progress never waits for a long journal."""
        if time.monotonic() >= self._rested_at and self._lock.acquire(blocking=False):
            threading.Thread(target=self._read_again, daemon=True).start()

    def page(self) -> bytes:
        """Return the latest version of the whole HTML page, encoded as UTF-8.

        All readers share one copy of the page, since it takes up megabytes.
        """
        self._refresh()
        with self._page_lock:
            version, content, _, _ = self._latest
            if self._page[0] != version:
                text = whole_page(self._folder.resolve().name, content, version)
                self._page = version, text.encode("utf-8", "backslashreplace")
            return self._page[1]

    def update(self, known_version: str) -> bytes:
        """Return the progress as JSON, and the rest of the page if there is a newer version."""
        self._refresh()
        version, content, config, progress = self._latest
        # The page of an ended run has a count of its own, so a resume waits for the next reading.
        if progress.is_running:
            progress = progress_of(self._folder, config, progress.evaluations)
        news = {"version": version, "progress": progress.document(), "trouble": self._trouble}
        news["progressHtml"] = progress_html(progress)
        if known_version != str(version):
            news |= {"html": content.html, "data": content.data}
        return json.dumps(news).encode()
