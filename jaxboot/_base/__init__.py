"""What every layer needs: types, records, status flags and argument checks."""

import time

IMPORTED_NS = time.time_ns()  # before any other module is read, so a file that is older holds the code that runs
