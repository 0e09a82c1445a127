import sys

from spfilter_cli import main

if __name__ == "__main__":
    sys.exit(main())
