"""`python -m faintfit`."""

from faintfit.cli.main import main

if __name__ == "__main__":
    main()
