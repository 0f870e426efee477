"""Speed, memory and long statistical runs. See docs/benchmarks.md."""

import os

# A first call here is a true one, and the user's own store is left alone. `first_answer` names stores of its own.
os.environ["JAXBOOT_CACHE"] = "off"
