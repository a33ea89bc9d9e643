"""`python -m pvscout`."""

from pvscout.cli import main

if __name__ == "__main__":
    main()
