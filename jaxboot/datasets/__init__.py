"""Small real data sets from the bootstrap literature. Each call returns new NumPy arrays."""

from jaxboot.datasets._tables import bowel_trial, law_schools, manly, selenium, spatial, weil_litters

__all__ = ["bowel_trial", "law_schools", "manly", "selenium", "spatial", "weil_litters"]
