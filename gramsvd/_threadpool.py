"""Lets threadpoolctl list and limit the core's threads."""

from importlib.metadata import version


def register() -> None:
    """Does nothing unless threadpoolctl 3.2 or later is installed."""
    try:
        from threadpoolctl import LibController
        from threadpoolctl import register as add_controller
    except ImportError:
        return

    class Controller(LibController):  # type: ignore[misc]
        user_api = "gramsvd"
        internal_api = "gramsvd"
        filename_prefixes = ("libgramsvd",)
        check_symbols = ("gs_get_num_threads",)

        def get_num_threads(self) -> int:
            return self.dynlib.gs_get_num_threads()

        def set_num_threads(self, num_threads: int) -> None:
            self.dynlib.gs_set_num_threads(num_threads)

        def get_version(self) -> str:
            return version("gramsvd")

    add_controller(Controller)
