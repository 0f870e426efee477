"""`jaxboot cache`: where compiled programs are stored, and how many."""

import sys

from jaxboot._compile.store import MOST_BYTES, Store


def cache(clear: bool) -> int:
    """Describe the store, after emptying it if asked to."""
    store = Store.chosen()
    if store is None:
        print("The program store is off. Set JAXBOOT_CACHE to a folder to use one.")
        return 0
    if clear:
        try:
            store.shrink(0)
        except OSError as error:
            print(f"{store.folder} could not be emptied: {error.strerror}.", file=sys.stderr)
            return 1
    files = store.files()
    count = sum(path.suffix == ".program" for path in files)
    size = sum(status.st_size for status in files.values())
    print(store.home)
    print(f"{count} program{'s' * (count != 1)}, {size / 2**20:.1f} of at most {MOST_BYTES // 2**20} MiB")
    if objection := store.objection():
        print(f"It is not used, because {objection}. Mend that, or set JAXBOOT_CACHE to a folder of your own.")
    return 0
