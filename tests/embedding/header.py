"""The constants and structs of a glmcore.h, read from its text."""

import ctypes
import re
from pathlib import Path

SCALARS = {"size_t": ctypes.c_size_t, "int64_t": ctypes.c_int64, "double": ctypes.c_double}
STRUCT = re.compile(r"typedef struct (\w+) \{(.*?)\}", re.DOTALL)


class Header:
    def __init__(self, folder):
        self.folder = folder
        text = re.sub(r"/\*.*?\*/", "", Path(folder, "glmcore.h").read_text(), flags=re.DOTALL)
        self.version = int(re.search(r"GLMCORE_API_VERSION (\d+)", text)[1])
        self.constants = {name: int(value) for name, value in re.findall(r"GLMCORE_(\w+) = (-?\d+)", text)}
        self.functions = re.findall(r"^static inline .*?(\w+)\(", text, re.MULTILINE)
        self.declarations = {
            name: [" ".join(line.split()) for line in body.split(";")[:-1]]
            for name, body in STRUCT.findall(text)
        }
        self.structs = {}
        for name, lines in self.declarations.items():
            fields = [field for line in lines for field in self._fields(line)]
            self.structs[name] = type(name, (ctypes.Structure,), {"_fields_": fields, "__slots__": ()})

    def _fields(self, line):
        if function := re.search(r"\(\*(\w+)\)", line):
            return [(function[1], ctypes.c_void_p)]
        kind, names = re.sub(r"^(const|unsigned) ", "", line).split(" ", 1)
        value = (SCALARS | self.structs).get(kind, ctypes.c_void_p)
        return [(name.strip("*"), ctypes.c_void_p if "*" in name else value) for name in names.split(", ")]


# Each as it was released. These files are never written again.
VERSION1, VERSION2 = FROZEN = [Header(Path(__file__).with_name(f"version{number}")) for number in (1, 2)]
