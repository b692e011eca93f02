"""File formats that know nothing of radiotherapy: MAT, HDF5, tables, text and the archive."""
