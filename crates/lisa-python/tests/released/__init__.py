"""Version 0.1.0 of the Flower adapter, for today's to meet.

Never change `flower/`, which is that release's Python code. It runs on today's extension module.
"""

import sys

from lisa_agg import _arrays, _federation, errors

# What `flower/` imports from the package around it.
for module in (_arrays, _federation, errors):
    sys.modules[module.__name__.replace("lisa_agg", __name__)] = module
