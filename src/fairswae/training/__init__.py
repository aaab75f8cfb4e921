"""What all Lightning modules here share: checkpoints, run folders, schedules, and running from a config.

### Configs

Later configs are laid over earlier ones. A later list of callbacks replaces an earlier one, and the command names
what is dropped. `callbacks+:` adds to the list.

Tabs, a title line, curly quotes, decimal commas and keys in any letter case are read as they were meant. Unlike in
plain YAML, `1e-3` is a number, `010` is ten, a `name` such as `no` or `1.10` is text, and a Windows path keeps its
backslashes between double quotes. A repeated key is refused, and so are `1,000` and `[0,5, 1,5]`, whose commas could
mean two things. A config has at most 1 MB, 16 levels and 100,000 values.

### TensorBoard's tags

- `classes/`: each class's distance to the prior and its reconstruction error, on validation data. A run without such
  data shows its training loss. `val_sliced_distance/` and `val_reconstruction/` have them as curves, for 100 classes.
- `loss/`: each term, unweighted, and their weighted `total` without a discriminator's own loss.
- `val/`: the loss, and quick estimates of F and W.
- `final/`: the exact scores, to which a study adds its report's image scores. HParams sets them against the settings.
- `samples`, `translations`: a column for each of the first ten classes. They are drawn once a minute at most.

### Resuming

A checkpoint brings its own settings. Flags such as `--trainer.max_steps` or `--data.root` are applied, and one that
the checkpoint would undo, such as another encoder, optimizer or seed, is refused. If the training data has changed,
the run says so and goes on in a new folder. Of images that are streamed from files, the labels and 256 images are
compared. A replaced config.yaml or metrics.json is kept under a number, such as metrics.1.json.

On SIGTERM or Ctrl-C at any rank, all ranks finish their step, save last.ckpt, and exit with status 143 or 130. A
second Ctrl-C stops at once, and an error on one rank ends all. A requeued SLURM job finds its run folder by job.json,
which names the job and its command.

### Fine-tuning

`init_from` copies every weight that fits, and says what it kept. What a decoder has learnt of a class goes to the
class of the same name. The learning rate rises over the first 50 steps. The run ends with its last weights or their
average, whichever is better on validation data. If both have a higher loss than the source, or a higher
reconstruction error under the source's own loss, it goes part or all of the way back, and warns.

A table is read as the source read it, and further columns are left out with a warning. If it lacks some of the
source's columns, it is read anew, and the two layers that take and give the columns start anew.

### Your own Trainer

- `FairSWAE.load_from_checkpoint` gives the model of `fairswae.load`, with gradients on.
- `trainer.predict` gives batches of codes, and `trainer.test` returns the scores. `ckpt_path="best"` works with
  `RunCheckpoints` or a `ModelCheckpoint`.
- Callbacks can monitor `val/score`, which is the validation loss plus a penalty for collapse, and `val/rl`,
  `val/f_sliced` and `val/w_sliced`. A barycenter has `val/F` and `val/W`, and `FrechetScores` adds `val_FID/F`.
- On a GPU, give `EMAWeightAveraging` a `device`, which a config does for you. `StochasticWeightAveraging` counts
  epochs, so it needs `max_epochs`.
- `Tuner.lr_find` works. In a config it is refused, since it would change a setting behind config.yaml.
- Every logger gets the curves and the final scores. A config's loggers are added to TensorBoard.
- The `ddp_spawn` and `ddp_fork` strategies, which the command refuses, need a model that is given `image_shape` and
  `class_names`, so that it has layers to receive the trained weights.
"""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.training.checkpoints.saving import RunCheckpoints as RunCheckpoints
    from fairswae.training.optimizers import MuonAdamW as MuonAdamW
    from fairswae.training.runs.command import run as run
    from fairswae.training.runs.folders import Outcome as Outcome
    from fairswae.training.runs.objects import fit as fit
    from fairswae.training.schedules import Schedule as Schedule, WarmupDecay as WarmupDecay

__all__, __getattr__ = lazy_exports(__name__)
