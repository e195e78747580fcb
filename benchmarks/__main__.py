"""Print the benchmark tables as Markdown: the quick ones, or those named on the command line."""

import platform
import sys

from benchmarks.tables import QUICK, TABLES
from efaa._base.threads import core_count

if unknown := [name for name in sys.argv[1:] if name not in TABLES]:
    sys.exit(f"unknown table {unknown[0]!r}; choose from {', '.join(TABLES)}")
print(f"{core_count()} cores, {platform.machine()}, Python {platform.python_version()}. QPSK at 9 dB unless stated.")
for name in sys.argv[1:] or [table.__name__ for table in QUICK]:
    print(f"\n{TABLES[name].__doc__}\n")
    for number, row in enumerate(TABLES[name]()):
        print("|", " | ".join(row), "|" + ("" if number else "\n|" + " --- |" * len(row)), flush=True)
