#!/usr/bin/env python3
"""Write the list of a DLL's exports from the header: ``exports.py HEADER OUTPUT``.

With ``dllexport`` in their place, whatever links the static library would export them too.
"""

import re
import sys
from pathlib import Path

header, output = map(Path, sys.argv[1:])
names = re.findall(r"(?m)^ATOMDEC_API[^(]*\b(atomdec_\w+)\(", header.read_text("utf-8"))
output.write_text("\n".join(["EXPORTS", *names, ""]), "utf-8")
