from pathlib import Path

from job import running, save

from tapwise.io.saved.netcdf import read
from tapwise.paper.ltv.stitching import stored_fit
from tapwise.paper.shared.checkpoints import checkpoint_in, discard, train
from tapwise.paper.shared.seeds import stream

with running(snakemake):
    # Imported here so that TensorFlow's start-up messages go to the log.
    from tapwise.paper.ltv.dense_model import DenseModel

    params, data = snakemake.params, read(snakemake.input[0])
    u, y, taps, settings = data.u.values, data.y.values, len(data.lag), params.paper
    model = DenseModel(u, y, taps, settings, stream(params.seed, "ltv", "paper"))
    # Not an output of the rule, since Snakemake deletes those before it runs a job again.
    folder = Path(snakemake.output[0]).parents[1] / "checkpoints"
    checkpoint = checkpoint_in(folder, [dict(params.items()), u.tolist(), y.tolist(), taps])
    train(
        model, settings["steps"], checkpoint, minutes=snakemake.config["ltv"]["checkpoint_minutes"]
    )
    save(
        snakemake, stored_fit(model.fits(), data, f"dense, unsquared, {settings['steps']:,} steps")
    )
    discard(checkpoint)
