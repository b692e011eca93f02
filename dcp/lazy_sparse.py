"""`scipy.sparse`, loaded on first use: it takes twice as long to import as the rest of `dcp`."""

from dcp.lazy import on_first_use

__getattr__ = on_first_use(globals(), "scipy.sparse")
