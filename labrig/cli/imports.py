"""Loading a command's libraries without the garbage collector's passes over them."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_imports() -> Iterator[None]:
    """Exempt what the block imports from collection, now and when the process ends.

    SciPy and Matplotlib make objects that never become garbage, and searching them takes half a
    second in all. A block that loads nothing new exempts nothing, so repeated calls do not leak.
    """
    loaded, was_enabled = len(sys.modules), gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > loaded:
            gc.freeze()
        if was_enabled:
            gc.enable()
