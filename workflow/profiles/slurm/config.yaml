# SLURM. Memory and run time come from each rule. See docs/clusters.md.
executor: slurm
jobs: 50
local-cores: 1
latency-wait: 60
rerun-incomplete: true
retries: 2 # each with twice the time and memory
slurm-init-seconds-before-status-checks: 5
slurm-status-command: squeue # sacct never shows a job on a SLURM that keeps no accounts
# default-resources:
#   slurm_account: your-account
#   slurm_partition: your-partition

# Jobs of a few seconds travel together. With one core per submission they run one after another.
cores: 1
groups:
  select_input: inputs
  simulate_lti: inputs
  simulate_ltv: inputs
  replicate_lti: calibration
  summarize_calibration: calibration
  simulate_ant: shards
  sum_ant_statistics: shards
  fit_ant_mir: sweep
  fit_ant_exact: sweep
  fit_ant_ccf: sweep
  fit_ant_steps: sweep
  map_ant_misfit: curves
  map_ant_spectrum: curves
  fit_ant_dispersion: curves
  choose_ltv_network: scores
  summarize_ltv: scores
  fit_ltv_gp: classical
  fit_ltv_baselines: classical
  replicate_ltv_gp: classical
  learn_rician_law: classical
  draw_figure: figures
  fit_record: records
  draw_user_result: records
group-components:
  sweep: 10
  curves: 4
  classical: 3
  figures: 12
  records: 5
