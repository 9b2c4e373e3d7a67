"""`python -m beamcharge`."""

from beamcharge.cli import main

if __name__ == "__main__":
    main()
