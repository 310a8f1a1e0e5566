# How Snakemake itself runs: its interpreter, its terminal, and its watch on a cluster's jobs.

from tapwise.paper.workflow.interpreter import make_interpreter_safe_for_shells
from tapwise.paper.workflow.progress import show_brief_progress
from tapwise.paper.workflow.schedulers import watch_jobs

make_interpreter_safe_for_shells()

# As a module, this workflow leaves the terminal be.
if IS_MAIN and workflow.is_main_process:
    show_brief_progress(logger, workflow.output_settings)


onstart:
    watch_jobs(workflow.executor_settings, logger)
