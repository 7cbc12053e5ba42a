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

install_packages() {
    command -v apt-get >/dev/null || fail "please install $*"
    local as_root=()
    ((EUID == 0)) || as_root=(sudo)
    step "${as_root[@]}" apt-get update -qq >&2
    step "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >&2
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
