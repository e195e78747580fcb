"""Predict and simulate iterative MIMO detection.

The public names are listed in ``__init__.pyi``. Each loads on first use, so that the command line can answer
``--help`` at once. To learn the method, read ``paper.py``.
"""

import lazy_loader

__version__ = "0.5.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
