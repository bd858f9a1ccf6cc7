"""Where the rows are: here, across MPI ranks, or in Dask chunks. No numerics."""

from typing import Any, Protocol

from gramsvd._core.passes import Product
from gramsvd._jobs import Factors, Job


class Rows(Protocol):
    def factor(self, job: Job) -> Factors:
        """Makes one pass, and gives its summary to the job."""

    def multiply(self, product: Product) -> "Rows":
        """Makes one pass, and returns the product's rows. A further product overwrites those."""

    def result(self) -> Any:
        """The array that holds these rows, as the user receives it."""
