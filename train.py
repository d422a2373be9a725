"""The same as `featcal train`."""

import sys

from featcal.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
