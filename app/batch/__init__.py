"""Many inputs to many cubes, on this computer or on a Dask cluster."""

from app.batch.cluster import ClusterError
from app.batch.outcome import Outcome
from app.batch.run import reconstruct_batch

__all__ = ["ClusterError", "Outcome", "reconstruct_batch"]
