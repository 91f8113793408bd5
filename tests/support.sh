# shellcheck shell=bash
# What every script in tests/suites starts with.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# A suite exits with this when it cannot run here. Under CI=true that is a failure.
readonly CANNOT_RUN=77

# Installs Debian packages unless the named command or file is already there.
need() {
  local wanted=$1
  shift
  if PATH=$PATH:/usr/sbin command -v "$wanted" >/dev/null || [[ $wanted == /* && -e $wanted ]]; then return; fi
  local sudo=()
  [[ $(id -u) == 0 ]] || sudo=(sudo -n)
  # Updating fails at once if the other lane is at it.
  local get=(flock /etc/apt "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
  "${get[@]}" update && "${get[@]}" install --yes --no-install-recommends "$@" >/dev/null && return
  echo "cannot install $*" >&2
  exit $CANNOT_RUN
}

# Like `need`, for a package that conda-forge has and Debian lacks.
need_from_conda() {
  local wanted=$1 package=$2 prefix=${XDG_CACHE_HOME:-$HOME/.cache}/triplicate/$2
  if command -v "$wanted" >/dev/null; then return; fi
  if [[ ! -x $prefix/bin/$wanted ]] &&
    ! micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "$package"; then
    echo "cannot install $package: put $wanted or micromamba on the path" >&2
    exit $CANNOT_RUN
  fi
  PATH=$PATH:$prefix/bin
}

need_postgres() {
  # Debian keeps the server's programs off the path.
  local installed=(/usr/lib/postgresql/*/bin/initdb)
  command -v initdb >/dev/null || need "${installed[0]}" postgresql
}

# Compares what a command lists with a record in tests/api. RECORD=true adds lines to the record, and never removes one.
as_recorded() {
  local record=tests/api/$1 listing lost
  shift
  listing=$("$@")
  lost=$(grep --fixed-strings --line-regexp --invert-match --file <(echo "$listing") "$record") || (($? == 1))
  if [[ $lost ]]; then
    printf '%s\n' "programs may rely on these lines of $record, which are gone:" "$lost" >&2
    return 1
  fi
  [[ ${RECORD:-} != true ]] || echo "$listing" >"$record"
  if ! diff --unified=0 "$record" - <<<"$listing"; then
    echo "$record lacks what is new: run this suite with RECORD=true" >&2
    return 1
  fi
  echo "$(wc -l <"$record") public items are as $record has them"
}

# Runs the #[ignore]d Rust tests whose names contain the argument.
ignored() {
  cargo test --workspace --locked --tests -- --ignored "$1"
}
