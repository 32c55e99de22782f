# Sourced by the other scripts. Sets $root and $bin, and defines `prepare`.

root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd)
bin=$root/.venv/bin

fail() {
    echo "$1" >&2
    exit 1
}

create_environment() {
    command -v python3 >/dev/null || fail "jaxland needs Python 3.11 or newer, as python3."
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "jaxland needs Python 3.11 or newer, but python3 is $(python3 -V 2>&1)."
    echo "Creating $root/.venv" >&2
    python3 -m venv --clear "$root/.venv" ||
        fail "Could not create .venv. On Debian and Ubuntu, install python3-venv and try again."
}

# prepare [EXTRA]: make sure that .venv holds jaxland, and the extra if one is named.
prepare() {
    local extra=${1:-} stamp wanted
    stamp=$root/.venv/installed-${extra:-jaxland}
    # The path counts too: a virtual environment's commands stop working when it is moved.
    wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    if [[ -x $bin/python && -x $bin/jaxland && -f $stamp && $(<"$stamp") == "$wanted" ]]; then
        return
    fi
    "$bin/pip" --version >/dev/null 2>&1 || create_environment
    echo "Installing jaxland${extra:+[$extra]} and its dependencies" >&2
    (cd "$root" && "$bin/python" -m pip install --quiet --disable-pip-version-check \
        --constraint constraints.txt --editable ".${extra:+[$extra]}") ||
        fail "The installation failed. Fix the cause shown above and run this again."
    echo "$wanted" >"$stamp"
}
