# Sourced by the scripts beside it: `prepare EXTRAS` leaves the project installed in .venv.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$root/.venv"

# Python must keep the bytecode of what it imports, since pip is not asked to compile all that it installs.
unset PYTHONDONTWRITEBYTECODE

prepare() {
  local stamp="$venv/installed-${1:-base}" python
  cmp -s "$root/pyproject.toml" "$stamp" && return
  if [ ! -x "$venv/bin/pip" ]; then
    for python in "${PYTHON:-python3}" python3.13 python3.12 python3.11 ""; do
      [ -n "$python" ] || { echo "Python 3.11 or later is needed; name it with PYTHON=..." >&2; exit 1; }
      "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    "$python" -m venv "$venv"
  fi
  echo "Installing into $venv. This takes a minute or two, once." >&2
  "$venv/bin/pip" install --quiet --disable-pip-version-check --no-compile --editable "$root${1:+[$1]}" >&2
  cp "$root/pyproject.toml" "$stamp"
}
