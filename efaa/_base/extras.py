"""Optional dependencies."""

from importlib.util import find_spec


def require(extra: str, *modules: str) -> None:
    """Say what to install if an optional dependency is missing."""
    if missing := [module for module in modules if find_spec(module) is None]:
        raise ValueError(
            f'this needs the "{extra}" extra ({missing[0]} is missing). Install efaa again with it, '
            f'for example: pip install ".[{extra}]" in a clone'
        )
