"""`python -m rpe_fast` is the `rpe-fast` command."""

from rpe_fast.cli import main

if __name__ == "__main__":
    main()
