"""One line of progress, in place of Snakemake's description of every job.

Only the terminal's handler is filtered, so the log under `.snakemake/log/` keeps everything.
"""

import logging
import shutil
from time import monotonic
from typing import Any, TextIO

SECONDS_BETWEEN_LINES = 30
CLEAR_LINE = "\033[K"


def show_brief_progress(logger: logging.Logger, settings: Any) -> None:
    """Unless Snakemake's output `settings` ask for a dry run, or for more or less output."""
    if settings.dryrun or settings.verbose or settings.printshellcmds or settings.quiet:
        return
    for handler in logger.handlers:
        if isinstance(handler, logging.StreamHandler) and not hasattr(handler, "baseFilename"):
            handler.addFilter(ProgressLine(handler.stream))


class ProgressLine(logging.Filter):
    """Rewrites one line on a terminal, and adds a line now and then to a file or a pipe."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream, self._shown_at = stream, monotonic()
        self._running: dict[int, str] = {}
        self._done = self._total = 0
        self._has_failed = False

    def filter(self, record: logging.LogRecord) -> bool:
        fields = vars(record)
        match event := fields.get("event"):
            case "run_info":
                self._total = fields.get("stats", {}).get("total", self._total)
            case "job_info":
                self._running[fields["jobid"]] = fields["rule_name"]
            case "job_finished" | "job_error" | "group_error":
                self._running.pop(fields.get("job_id", fields.get("jobid", -1)), None)
                self._has_failed |= event != "job_finished"
            case "progress":
                self._done, self._total = fields["done"], fields["total"]
        # Snakemake's remarks are routine while jobs run well, but say what it does about a failure.
        is_routine = event is not None or (self._done < self._total and not self._has_failed)
        # A rule that has a message of its own has something to say.
        if record.levelno <= logging.INFO and is_routine and not fields.get("rule_msg"):
            if event in ("job_info", "progress"):
                self._show()
            return False
        self._stream.write(CLEAR_LINE if self._stream.isatty() else "")
        return True

    def _show(self) -> None:
        line, finished = f"{self._done} of {self._total} jobs done", self._done == self._total
        if self._running:
            line += f"; running {', '.join(dict.fromkeys(self._running.values()))}"
        if self._stream.isatty():
            width = shutil.get_terminal_size().columns - 1
            self._stream.write(CLEAR_LINE + line[:width] + ("\n" if finished else "\r"))
        elif finished or monotonic() - self._shown_at >= SECONDS_BETWEEN_LINES:
            self._stream.write(f"{line}\n")
            self._shown_at = monotonic()
        self._stream.flush()
