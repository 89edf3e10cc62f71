#!/usr/bin/env bash
# Put conda-forge's Windows Python into a folder, and leave there `python`, which runs it under Wine, and
# `cross.ini` for Meson.
set -euo pipefail
mkdir -p "$1"
root=$(realpath "$1")
version=$2

micromamba create --quiet --yes --prefix "$root/conda" --platform win-64 --channel conda-forge "python=$version"
# `platform` can do without this module, which calls a function that Wine 8 lacks.
rm -f "$root/conda/DLLs/_wmi.pyd"
# Python gives this name with a capital, which matters to a compiler on Linux.
ln -s include "$root/conda/Include"

# NumPy needs Microsoft's own C library, which comes with this Python. Wine must not fetch .NET or a browser.
cat > "$root/wine" <<END
#!/bin/sh
export WINEPREFIX="$root/prefix" WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml="
exec wine "\$@"
END
cat > "$root/python" <<END
#!/bin/sh
exec "$root/wine" "$root/conda/python.exe" "\$@"
END
# Meson asks Python where its headers and libraries are, and needs the answers as Linux's paths.
cat > "$root/python-for-meson" <<END
#!/usr/bin/env bash
set -o pipefail
"$root/python" "\$@" < /dev/null | sed -E 's|Z:||g; s|\\\\+|/|g; s|\\r||'
END
chmod +x "$root/wine" "$root/python" "$root/python-for-meson"
"$root/wine" winecfg -v win10

cat > "$root/cross.ini" <<END
[binaries]
c = 'x86_64-w64-mingw32-gcc'
ar = 'x86_64-w64-mingw32-ar'
strip = 'x86_64-w64-mingw32-strip'
python = '$root/python-for-meson'

[host_machine]
system = 'windows'
cpu_family = 'x86_64'
cpu = 'x86_64'
endian = 'little'
END
