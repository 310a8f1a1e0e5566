import io
import logging
from types import SimpleNamespace

import pytest

from tapwise.paper.workflow.progress import CLEAR_LINE, ProgressLine, show_brief_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def printed(stream, **asked):
    """What a run of two jobs, with one warning, writes to `stream`."""
    logger = logging.Logger("snakemake")
    logger.addHandler(logging.StreamHandler(stream))
    settings = dict.fromkeys(["dryrun", "verbose", "printshellcmds", "quiet"], False) | asked
    show_brief_progress(logger, SimpleNamespace(**settings))
    logger.info("table", extra={"event": "run_info", "stats": {"total": 2}})
    for job, rule in enumerate(["simulate", "draw"]):
        logger.info("description", extra={"event": "job_info", "jobid": job, "rule_name": rule})
        logger.info("Activating conda environment: .snakemake/conda/a")
        logger.info("finished", extra={"event": "job_finished", "job_id": job})
        if not job:
            logger.warning("Mind this.")
        logger.info(None, extra={"event": "progress", "done": job + 1, "total": 2})
    return stream.getvalue()


def test_a_terminal_gets_one_line_that_is_rewritten():
    assert printed(Terminal()).split(CLEAR_LINE)[1:] == [
        "0 of 2 jobs done; running simulate\r",
        "Mind this.\n",
        "1 of 2 jobs done\r",
        "1 of 2 jobs done; running draw\r",
        "2 of 2 jobs done\n",
    ]


def test_a_pipe_gets_plain_lines():
    assert printed(io.StringIO()) == "Mind this.\n2 of 2 jobs done\n"


@pytest.mark.parametrize("option", ["dryrun", "verbose", "printshellcmds"])
def test_job_descriptions_remain_when_asked_for(option):
    assert printed(io.StringIO(), **{option: True}).count("description") == 2


def test_what_snakemake_does_about_a_failed_job_is_shown():
    stream, logger = io.StringIO(), logging.Logger("snakemake")
    logger.addHandler(logging.StreamHandler(stream))
    logger.handlers[0].addFilter(ProgressLine(stream))
    logger.info("table", extra={"event": "run_info", "stats": {"total": 2}})
    logger.info("A routine remark.")
    logger.error("Error in rule.", extra={"event": "job_error", "jobid": 1})
    logger.info("Trying again.")
    assert stream.getvalue() == "Error in rule.\nTrying again.\n"
