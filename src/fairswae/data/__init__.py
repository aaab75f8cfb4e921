"""DataModules that serve class-balanced batches, and the rules by which they read files.

### Text

A file that is not Unicode is read in the code page that chardet guesses, and a note shows one word as it was read.
Two or three short words can mislead it. `encoding` overrides the guess.

### Tables

A table is CSV or one of its kin, JSON Lines, a JSON array of objects, or Parquet. It may be gzipped, and its content
decides the format. Excel workbooks must be saved as CSV.

- Commas, semicolons, tabs, `|` or spaces separate the cells. Quoted cells may hold line breaks.
- Titles above the header, empty rows, `#` comments and repeats of the header are skipped.
- Columns are matched without regard to letter case, spaces and punctuation. Without a header they are `1`, `2`, …
- Numbers may have decimal commas and grouped thousands. `1,234` fits both, so the table's other numbers decide, or
  else its separator. If neither can, the table is refused.
- In a table of features, a row of units under the header is skipped, and a row of totals at the end is refused.
  Numbers may have a currency or a percent sign, and negative ones may stand in brackets. Dates may be in any usual
  style, but are refused if no row tells the day from the month. Only a column's 250 commonest categories are told
  apart.

### Paths and groups

The column of paths is found by a name such as `path`, `file` or `image`, or else by its file names. Windows paths
work on any system, and so do names in another letter case. An image that is listed twice counts once, and is refused
if the two rows disagree.

The column of groups is called `group`, or else `class`, `label`, `category` or `target`, or is the only other one.

- `NA`, `N/A`, `nan`, `null`, `None`, `?`, `-` and a spreadsheet's error values are left out, with a warning.
  `missing` replaces that list. An empty cell is refused unless `missing` lists `""`.
- `day`, `day.` and `'day'` are one group. So are `East Asian` and `East_Asian`, and `1` and `1.0`.
- `day` beside `DAY` is refused, though single letters may differ in case.
- `cafe` and `café` are two groups, with a warning.
- Only the combinations of crossed columns that occur become classes. A band includes its lower edge.
- In a `name_pattern`, `{field}` stands for the text up to whatever follows it, and `*` for any text. The pattern must
  fit the end of the path, so `{site}/{age}_*` takes one field from the folder. A field called `split` gives the split.

Class folders are numbered in the order of their names, and all splits share the training split's numbers. The names
of the splits' folders may be in any letter case, and hidden files are ignored. A root with no `train` split can be
scored, but not trained on.

### The split

The first of these that a table has decides the split.

1. `val_csv` and `test_csv`, all of whose rows are in that split.
2. `split_csv`, a second table of paths and splits, which is read by the rules below.
3. `split_values`, the values of `split_column` that are held out.
4. A column of words: `train` or `training`; `val`, `valid`, `validation`, `dev`, `eval` or `PublicTest`; `test`,
   `testing`, `holdout` or `PrivateTest`.
5. Columns of yes and no, such as `is_test`, `is_valid` or `is_training_img`. Rows that are marked as not for training
   are test rows.
6. A column such as `split`, `partition` or `set` that holds 0, 1 and 2, with 0 the most common, as in CelebA.
7. Folders such as `train/` and `test/` in the paths.

A column such as `fold` gets a warning, and is used only with `split_values`. `split_column="none"` ignores the
columns and the folders.

### Images

An image's content decides its format, but its name must end like an image's. Of several frames, the first is read.

- JPEG, BMP, GIF, WebP and TGA have 8 bits. The colour of AVIF and JPEG 2000 is read at 8 bits.
- PNG and PPM may have 16 bits. HEIC may have 12, but not a high dynamic range.
- TIFF may be grey, RGB, CMYK or a palette, of 1 to 32 bits or of floats from 0 to 1, in strips, tiles or planes.

The conversion to sRGB follows the ICC profile, or the Adobe RGB mark in the EXIF, or the primaries that a HEIC file
names. PNG's `gAMA` chunk is not used. Deep images are converted at 16 bits, and rounded to 8 for training. A TIFF
that stores 10 to 14 bits in 16 is scaled to white if `MaxSampleValue` or `SMaxSampleValue` states its depth.
Otherwise it stays dark, and a set that is dark throughout gets a warning.

### Batches

If a batch cannot hold two rows of every class, each step draws `batch_size / 8` classes, and a batch below 32 is
refused. A class's distance is noisy on very few rows, so `classes_per_batch` trades classes in a step for rows of
each. If it is raised beyond what a config's batch can hold, the batch grows to two rows of each class.

### Published data sets

`root` may hold these files already, and may then be read-only. Files placed by hand are checked for their format only.

- `MNIST` (LeCun, Cortes and Burges): the four IDX files in `MNIST/raw/`, gzipped or not.
- `CIFAR10` (Krizhevsky): `cifar-10-python.tar.gz` or `cifar-10-binary.tar.gz`, or either unpacked.
- `STL10` (Coates, Lee and Ng): `stl10_binary.tar.gz`, or its four labelled files.

### Limits

Input past a limit is refused, also when only its header claims the size.

- A set has at most 20 million images and 10,000 classes. An image has 120 megapixels, and `image_size` 2048 a side.
- A table of labels has at most 1 GB, with its header in the first 100 lines that are not empty.
- A table of features has at most 8 GB and 16,384 columns.
- An `IterableDataset` is held in memory, up to 4 GB.
"""

from typing import TYPE_CHECKING

from fairswae._support.exports import lazy_exports

if TYPE_CHECKING:
    from fairswae.data.grouped import GroupedData as GroupedData
    from fairswae.data.images.base import ImageData as ImageData
    from fairswae.data.images.folder import ImageFolder as ImageFolder
    from fairswae.data.images.from_dataset import FromDataset as FromDataset
    from fairswae.data.published.cifar10 import CIFAR10 as CIFAR10
    from fairswae.data.published.digits import MNIST as MNIST, Digits as Digits
    from fairswae.data.published.stl10 import STL10 as STL10
    from fairswae.data.sets import ImageSet as ImageSet, TensorImages as TensorImages
    from fairswae.tabular.data.columns import Columns as Columns
    from fairswae.tabular.data.sources import ADULT as ADULT
    from fairswae.tabular.data.table import VectorTable as VectorTable

__all__, __getattr__ = lazy_exports(__name__)
