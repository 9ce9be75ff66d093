import sys

from atomdec.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
