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

# prepare [EXTRA...]: make sure that .venv holds jaxland, and the extras that are named.
prepare() {
    local part extras= wanted missing=()
    # The path counts too: a virtual environment's commands stop working when it is moved.
    wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    for part in jaxland "$@"; do
        is_installed "$part" "$wanted" && continue
        missing+=("$part")
        [[ $part == jaxland ]] || extras+=${extras:+,}$part
    done
    ((${#missing[@]})) || return 0
    "$bin/pip" --version >/dev/null 2>&1 || create_environment
    echo "Installing jaxland${extras:+[$extras]} and its dependencies" >&2
    (cd "$root" && "$bin/python" -m pip install --quiet --disable-pip-version-check --no-compile \
        --constraint constraints.txt --editable ".${extras:+[$extras]}") ||
        fail "The installation failed. Fix the cause shown above and run this again."
    # pip would do this on one core, and for the libraries' own tests too. Like pip, go on if some
    # file does not compile.
    "$bin/python" -m compileall -qq -j 0 -x '/site-packages/.*/tests/' "$root/.venv/lib" 2>/dev/null || true
    for part in "${missing[@]}"; do
        echo "$wanted" >"$root/.venv/installed-$part"
    done
}

is_installed() {
    local stamp=$root/.venv/installed-$1
    [[ -x $bin/python && -x $bin/jaxland && -f $stamp && $(<"$stamp") == "$2" ]]
}
