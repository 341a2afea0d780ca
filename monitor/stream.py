"""Where released pickles look for their classes. Nothing else imports this module.

Releases 0.1.0 and 0.2.0 had a package `monitor.stream`, and a pickle names the module of each class in it.
"""

import sys

from monitor.interface import alerts, book, group, monitor, old_readings, results

_MODULES_BY_OLD_NAME = {
    "alerts": alerts,
    "book": book,
    "group": group,
    "layout": old_readings,
    "monitor": monitor,
    "results": results,
}

for _old_name, _module in _MODULES_BY_OLD_NAME.items():
    sys.modules[f"{__name__}.{_old_name}"] = _module
