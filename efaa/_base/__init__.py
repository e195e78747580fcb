"""What every part needs: argument checks, threads, progress bars, the form of a result, and compiled code."""

from efaa._base import checks as check
from efaa._base.checks import Array, Bools, FilePath, Floats, Integers
from efaa._base.progress import Advance, ProgressBar, progress_bar
from efaa._base.results import Arrays, Attrs, Dataset, Interval, as_dataset, listed, stacked, stamped, warn
from efaa._base.threads import core_count, serial_blas, thread_pool
from efaa._errors import InputError
