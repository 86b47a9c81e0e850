"""python -m tools.scl_check NSD_FOLDER FILE: list what the namespace definitions find wrong with an SCL file."""

import argparse
import sys
from pathlib import Path

from lxml import etree

from tools.scl_check.document import Document
from tools.scl_check.namespaces import Namespaces
from tools.scl_check.rules import Checker


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the IEC's NSD files")
    parser.add_argument("file", type=Path)
    args = parser.parse_args()
    try:
        faults = Checker(Document(args.file), Namespaces(args.folder)).faults()
    except (OSError, etree.XMLSyntaxError) as error:
        parser.error(str(error))
    print(*faults or ["no faults"], sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
