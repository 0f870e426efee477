"""What a plan yields for one resample, and what its jackknife leaves out."""

from jaxboot._resamples.new_data import NewData
from jaxboot._resamples.rows import LeadingRows, Rows, Selection, UniformRows, n_rows
from jaxboot._resamples.units import Units
from jaxboot._resamples.weights import Weights

Draw = Selection | Weights
Draws = tuple[Draw, ...]  # one for each sample that is resampled apart

__all__ = ["Draw", "Draws", "LeadingRows", "NewData", "Rows", "Selection", "UniformRows", "Units", "Weights", "n_rows"]
