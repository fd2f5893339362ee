# Sourced by scripts/test and scripts/demo, from the top of the checkout.

# Put a virtual environment on PATH that holds mfzoo and its tools at the tested versions. It is made on
# first use, and again when the requirements change or the checkout moves.
use_environment() {
    venv=$PWD/.venv-tested
    versions=scripts/tested-versions.txt
    wanted=$(pwd | cat - pyproject.toml "$versions" | cksum)
    if [ "$(cat "$venv/installed" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing the tested versions into $venv" >&2
        python=$(find_python)
        "$python" -m venv --clear "$venv"
        # torch goes first and alone, so that no other package has a say in which build it is.
        "$venv/bin/python" -m pip install --quiet --constraint "$versions" "$(grep '^torch==' "$versions")" >&2
        "$venv/bin/python" -m pip install --quiet --constraint "$versions" --editable '.[dev]' >&2
        echo "$wanted" >"$venv/installed"
    fi
    export PATH="$venv/bin:$PATH"
}

# The report is tested in the system's Chromium. Install it where that needs no password. Without it that test is
# skipped, which CI does not accept.
use_browser() {
    for browser in ${CHROMIUM:+"$CHROMIUM"} chromium chromium-browser google-chrome; do
        if command -v "$browser" >/dev/null; then
            return
        fi
    done
    install_or_say "The report's browser test needs Chromium. Install it, or set CHROMIUM to its path." \
        chromium fonts-liberation
}

# The example on a real solver is tested with CalculiX, on the same terms.
use_solver() {
    command -v ccx >/dev/null || install_or_say "The test of the beam example needs CalculiX's ccx." calculix-ccx
}

# Install the packages that follow the message where that needs no password. Elsewhere, show the message.
install_or_say() {
    message=$1
    shift
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        echo "Installing $*" >&2
        apt-get update -qq >&2
        DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >&2
    else
        echo "$message" >&2
        [ -z "${CI:-}" ]
    fi
}

find_python() {
    for python in ${PYTHON:+"$PYTHON"} python3 python3.11 python3.12 python3.13; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    echo "mfzoo needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
    return 1
}
