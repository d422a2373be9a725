"""The same as `featcal calibrate`."""

import sys

from featcal.cli.main import main

if __name__ == "__main__":
    main(["calibrate", *sys.argv[1:]])
