# shellcheck shell=bash
# What the scripts that try a real host share. They are on Cranelift 0.136, and build it once between them.

root=$(cd "$(dirname "$0")/.." && pwd)
scratch=${TMPDIR:-/tmp}/clif-rules-hosts
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$scratch/target} CARGO_PROFILE_DEV_DEBUG=false
export RUSTUP_TOOLCHAIN=${RUSTUP_TOOLCHAIN:-nightly}

# The values of CLIF_RULES that turn the pass off and on.
# shellcheck disable=SC2034
declare -A settings=([off]='preset=none,fuel=0' [on]='preset=full')
# shellcheck disable=SC2034
optimizer='clif_rules::Optimizer::builder().environment("CLIF_RULES").build().unwrap()'

# Copies version $2 of the crate $1 from the registry to the folder $3, and makes it depend on this checkout.
copy_crate() {
    local package=$scratch/fetch-$1 source
    mkdir -p "$scratch"
    [ -d "$package" ] || cargo new --quiet --vcs none --lib "$package"
    cargo add --quiet --manifest-path "$package/Cargo.toml" "$1@=$2"
    source=$(cargo metadata --format-version 1 --manifest-path "$package/Cargo.toml" | python3 -c '
import json, os, sys
print(next(os.path.dirname(p["manifest_path"]) for p in json.load(sys.stdin)["packages"] if p["name"] == sys.argv[1]))' "$1")
    rm -rf "$3"
    cp -R "$source" "$3"
    rm -f "$3/Cargo.lock"
    cat >>"$3/Cargo.toml" <<MANIFEST

[dependencies.clif-rules]
package = "clif-rules-cranelift-0-136"
path = "$root/releases/0.136"
features = ["jit"]
MANIFEST
}

# Runs `cargo test` with these arguments, with the pass off and on. Every test must end the same.
compare_tests() {
    local state
    cargo test --no-run "$@"
    for state in off on; do
        { CLIF_RULES=${settings[$state]} cargo test --no-fail-fast "$@" 2>&1 || true; } >"$scratch/$state.log"
        grep -E '^test .* \.\.\. |signal: ' "$scratch/$state.log" | sort >"$scratch/$state.ends"
        echo "pass $state: $(grep -c ' ok$' "$scratch/$state.ends") tests pass, $(grep -c ' FAILED$' "$scratch/$state.ends") fail"
    done
    diff "$scratch/off.ends" "$scratch/on.ends"
}

usage() {
    sed -n '2,/^set /s/^# \?//p' "$0" >&2
    exit 2
}
