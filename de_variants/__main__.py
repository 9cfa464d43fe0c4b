"""``python -m de_variants`` is the ``de-variants`` command."""

from de_variants.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
