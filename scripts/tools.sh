# shellcheck shell=bash
# Finds or installs the tools that the other scripts need. They source this from the root of the repository.

target=$(realpath -m "${CARGO_TARGET_DIR:-target}")

fail() {
    echo "error: $*" >&2
    exit 1
}

step() {
    echo "== [$SECONDS s] $*" >&2
    "$@"
}

apt_get() {
    local as_root=()
    ((EUID == 0)) || as_root=(sudo)
    step "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq "$@" >&2
}

install_packages() {
    command -v apt-get >/dev/null || fail "please install $*"
    apt_get update
    apt_get install --no-install-recommends "$@"
}

# A fresh machine has no package lists yet.
has_package() {
    command -v apt-get >/dev/null || return 1
    apt-cache show "$1" &>/dev/null || { apt_get update && apt-cache show "$1" &>/dev/null; }
}

has_rustup_target() {
    grep -qx "$1" <<<"$(rustup target list --installed 2>/dev/null)"
}

# need_command COMMAND PACKAGE...
need_command() {
    command -v "$1" >/dev/null || install_packages "${@:2}"
}

# need_component COMPONENT CARGO_SUBCOMMAND
need_component() {
    cargo "$2" --version &>/dev/null || step rustup component add "$1"
}

# Puts Python tools on the path, from a private environment if the machine lacks any of them.
need_python_tools() {
    local tool
    PATH=$target/python/bin:$PATH
    for tool in "$@"; do
        "$tool" --version &>/dev/null && continue
        python3 -c 'import ensurepip' &>/dev/null || install_packages python3-venv
        [[ -x $target/python/bin/pip ]] || step python3 -m venv "$target/python"
        step "$target/python/bin/pip" install --quiet "$tool"
        hash -r
    done
}
