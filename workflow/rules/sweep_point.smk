# One run of a sweep. sweeps.smk loads this as a module, with that run's config and folder.

config = dict(config)
SWEPT_EXPERIMENT = config.pop("swept_experiment")


include: "common.smk"
include: "slow_targets.smk"


for section in (*EXPERIMENTS[SWEPT_EXPERIMENT].reads, SWEPT_EXPERIMENT):

    include: f"{section}.smk"
