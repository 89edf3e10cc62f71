#!/usr/bin/env bash
# Unpack Debian's arm64 Python into a folder, and leave there `usr/bin/python`, which runs it under
# qemu-user, and `cross.ini` for Meson. The machine's own packages are untouched, so this needs no root.
set -euo pipefail
mkdir -p "$1"
root=$(realpath "$1")
apt=$root/apt

mkdir -p "$apt/lists/partial" "$apt/archives/partial"
touch "$apt/status"
options=(
  -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
  -o Dir::State="$apt" -o Dir::State::status="$apt/status" -o Dir::Cache="$apt" -o Debug::NoLocking=true
)
apt-get "${options[@]}" update
apt-get "${options[@]}" install --yes --download-only --no-install-recommends python3 libpython3-dev libstdc++6
for package in "$apt"/archives/*.deb; do
  dpkg-deb --extract "$package" "$root"
done
rm -r "$apt"
# Where Debian keeps everything under /usr, no package makes this link, and programs name their loader by it.
[ -e "$root/lib" ] || ln -s usr/lib "$root/lib"

# -0 makes the script sys.executable, so that child processes are emulated too. The processor is that of
# common Arm servers; qemu's default has SVE and pointer authentication, which are very slow to emulate.
cat > "$root/usr/bin/python" <<END
#!/bin/sh
exec qemu-aarch64 -cpu neoverse-n1 -L "$root" -0 "\$0" "$root/usr/bin/python3" "\$@"
END
chmod +x "$root/usr/bin/python"

cat > "$root/cross.ini" <<END
[binaries]
c = 'aarch64-linux-gnu-gcc'
ar = 'aarch64-linux-gnu-ar'
strip = 'aarch64-linux-gnu-strip'
python = '$root/usr/bin/python'

[built-in options]
c_args = ['-idirafter', '$root/usr/include']

[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
END
