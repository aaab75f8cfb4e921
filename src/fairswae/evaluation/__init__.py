"""Scoring generators of images by class, and comparing them.

### Generated images

- A folder is read with all below it. Folders of several steps, such as `step_100` and `step_200`, are refused: name
  one, or each to compare them.
- A zip or a tar is read like its folder. The pictures that are scored are decoded to a temporary file.
- A `.npy` or `.npz` is a batch (N, H, W), (N, H, W, C) or (N, C, H, W). In a folder of six or more arrays, one with
  the shape of an image is one image.
- Pictures of about four times the usual area or more are taken for contact sheets, and left out with a warning. A
  folder of nothing but grids is refused.
- Precomputed features are a `.npy` of shape (N, f), or a `.npz` with the arrays `features` and, optionally, `labels`.
  Their report has no pictures and no check for copies.

Labels come from folders that are named like the real classes, from a `labels.csv`, `metadata.csv` or StyleGAN's
`dataset.json` beside the pictures, from a `labels.npy` beside arrays, or from the second array of an `.npz`. A label
table can be the candidate itself. Numbers that name no real class are indices into the real classes. Other labels
that match none get a warning, and count as absent. A folder such as `00000` is a batch, unless a real class has that
name. A run is asked for its classes if its decoder or its sampler knows them.

By default 10,000 images are generated, or as many as the training split has in equal shares, but at least 1,000.
With pixels, the pooled distance uses the real classes whole if their sizes are within a factor of 1.3.

### Keys in metrics.json

Lists follow `image_classes` for images and `classes` for latent codes. What is missing is null, and `missing` has the
reason. A key with `_interval` holds a 95% interval. Each entry also has its `verdict`, the report's `conclusion`, and
its `protocol`.

- `image_distances`, `f_images`, `w_images`: from all generated images to each class's real ones, with F and W.
- `w2_image`: the pooled distance, in which the classes weigh alike.
- `kid_distances`, `f_kid`, `w_kid`: the kernel distances. Each is unbiased, so it can be negative. Null with pixels.
- `precision`, `recall`, `density`, `coverage`, `class_coverage`, `worst_coverage`, `class_shares`: as in the manual.
- `copied_share`, `train_distance`: the share of near copies of a training image, and the distance to the nearest
  one, where held-out real images score 1.
- `class_agreement`, `label_agreement`, `worst_agreement`: the conditional accuracy of each class, of all, and of the
  lowest. `real_agreement` is the same for held-out real images. `label_shares` is how often each was asked for.
- `confusion`, `confused_with`: for each class asked for, the shares of the predicted classes, and the commonest error.
- `matched_distances`, `w_matched`: the intra-class distances and their mean, on `matched_samples` images of each.
  `w_matched` and `worst_agreement` are null for a generator that omits a class, since they would improve by that.
- `reference`: the scores of real training images, in equal shares, passed off as generated.
- `behind_reference`: each class's distance minus the reference's. `furthest_behind` is the class with the largest
  gap, and `furthest_behind_share` the share of bootstrap replicates that agree. The verdict does not go by it.
- `latent_distances`, `f_latent`, `w_latent`, `w2_latent`: exact W₂² from the prior to each class's codes, with F and
  W, and to all codes. `f_unswirled`, `w_unswirled` and `unswirled_distances` are the same with a swirl undone.
- `latent_reference`: the F and W of a perfect encoder. A score below its `_limit` is in `latent_within_noise`.
- `rl`, `class_rl`: reconstruction as binary cross-entropy. `rl_mean_image` is that of a model that ignores its
  input, and `rl_paper` has prediction and target swapped, as in the paper.
- `left_out_classes`, `left_out_errors`: the classes too rare for a latent distance, and their reconstruction errors.
- `class_accuracy`: the probe accuracy, averaged over the classes and with any swirl undone. It is the better of
  `knn_accuracy`, a vote of 15 neighbours, and `mlp_accuracy`, a network with two hidden layers of 256 that learns
  from up to 60,000 training codes. The second is null with fewer than 100, or on the training split.

### The ranking

Of the three scores of a worst class, the report ranks by the one whose leader loses least in the other two, and then
by the one that leaves the fewest candidates tied. A score that some candidate lacks for a class is not used. With
several seeds, the value is the mean of each seed's worst class.

Only runs that were scored on the same images are ranked together, under the reference of the first.
Class-conditional decoders rank apart. Latent scores are ranked only under one prior and one number of prior samples.
An unfinished run is marked wherever it is named, and a collapsed one is neither ranked nor compared.

### The check for copies

It searches thumbnails of up to 200,000 training images. A copy is at most half as far from its nearest training image
as from the next nine, where a repeated file counts once. That finds copies that are noisy, compressed, mirrored, or
shifted by up to an eighth of a side. A few real images count too, so only over twice their share is called copying.
This is tested for each class as well as for all. Without a `train` split, the scored images are searched.

### Intervals

The bootstrap takes 1,000 replicates to first order: it works out how much each image moves a score, and resamples
those amounts. Noise raises F where the classes are level, and its interval allows for that. A difference in an image
score or in `rl` is paired, and includes the seeds if both sides have two or more. A difference in a latent score has
Welch's interval over the seeds, and is left out without them.

### Files

A new report replaces an old one all at once, but keeps a different metrics.json as metrics.1.json.

- report.html needs no other file. figures/ has every figure as PDF and SVG, sized for a column of a paper.
- scores.csv, classes.csv and differences.csv have a row for each candidate, class and compared score. A name that a
  spreadsheet would run as a formula gets an apostrophe in front.
- table.tex needs booktabs and graphicx. Only what is best beyond noise is bold.

### The cache

Real features, the reference and each checkpoint's scores are kept in ~/.cache/fairswae, or in $FAIRSWAE_CACHE. Their
keys cover the images, the weights, the extractor and its preprocessing. A run's own latent scores are reused if they
are of the same weights, data and settings. Of your own networks, a key covers only the files that define their
layers, so delete the cache after changing other code that they call.

### Limits

- With pixels: 15,000 generated and 10,000 real images, and 200 million values in each set. These distances are
  optimal. A large problem is solved on a shortlist of pairs, and accepted when a lower bound meets its cost.
- With features: 100,000 images and 16,384 features. A `.npz` of them may unpack to 4 GB.
- An archive: 2 million files of up to 256 MB, which unpack to 1 GB or to 200 times the archive's size.
"""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.evaluation.callback import FrechetScores as FrechetScores
    from fairswae.evaluation.run import evaluate as evaluate
    from fairswae.evaluation.scores.family import ScoreFamily as ScoreFamily
    from fairswae.reports.scores import Score as Score

__all__, __getattr__ = lazy_exports(__name__)
