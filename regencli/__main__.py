"""`python -m regencli`."""

from regencli.cli import main

if __name__ == "__main__":
    main()
