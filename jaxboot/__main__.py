"""`python -m jaxboot`."""

from jaxboot._host.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
