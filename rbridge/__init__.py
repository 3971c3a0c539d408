"""The bridge between densitystack and R.

`expose` and `run_script` give an R session inside Python the whole public interface, `to_r` and `from_r`
convert values, `legacy` calls densitystackr, and `parity` compares it with this package.
"""

from importlib import import_module
from typing import Any

# Names load on first use, so that importing the package starts neither rpy2 nor R.
_MODULE_OF = {
    "expose": "embedded",
    "run_script": "embedded",
    "to_r": "embedded",
    "from_r": "embedded",
    "parity": "comparison",
    "install_r_package": "installation",
    "RError": "installation",
}

__all__ = sorted([*_MODULE_OF, "legacy"])


def __getattr__(name: str) -> Any:
    if name == "legacy":
        return import_module(f"{__name__}.legacy")
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
