"""`python -m dmchain` is the `dmchain` command."""

from .cli import main

if __name__ == "__main__":
    main()
