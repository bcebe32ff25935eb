# shellcheck shell=bash
# Sourced by the other scripts: `prepare GROUP` makes sure that $venv holds that group of packages.
#   WGRSE_STACK=debian|wheels   chooses the stack instead of detecting it
#   WGRSE_VENV=FOLDER           puts the environment somewhere other than .venv

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${WGRSE_VENV:-$root/.venv}
use_sudo=

say() { printf 'wgrse set-up: %s\n' "$*" >&2; }
fail() { say "$*"; exit 1; }
on_debian() { grep -qs '^ID=debian' /etc/os-release; }

choose_stack() {
  if [ -n "${WGRSE_STACK:-}" ]; then echo "$WGRSE_STACK"
  elif [ -n "$use_sudo" ]; then echo debian
  elif [ -f "$venv/stack" ]; then cat "$venv/stack"
  elif on_debian && [ "$(id -u)" = 0 ]; then echo debian
  else echo wheels
  fi
}

apt_install() {
  local missing=() elevate=() package
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  if [ "$(id -u)" != 0 ]; then
    [ -n "$use_sudo" ] || fail "installing ${missing[*]} needs root: run again with --sudo first"
    elevate=(sudo)
  fi
  say "installing Debian's packages: ${missing[*]}"
  ${elevate[@]+"${elevate[@]}"} env DEBIAN_FRONTEND=noninteractive sh -c \
    'apt-get update -qq && apt-get install -y -qq --no-install-recommends "$@"' sh "${missing[@]}" \
    >/dev/null </dev/null || fail "apt-get failed; WGRSE_STACK=wheels sets up without it"
}

make_debian_venv() {
  on_debian || fail "the full stack is installed only on Debian; see docs/install.md"
  apt_install python3-venv python3-petsc4py-complex python3-slepc4py-complex python3-h5py-mpi \
    python3-mpi4py openmpi-bin libopenblas0-pthread gcc libc6-dev
  /usr/bin/python3 -m venv "$venv"
  local site name version system=/usr/lib/python3/dist-packages
  site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
  ln -sfn /usr/lib/petscdir/*/*-complex/lib/python3/dist-packages/petsc4py "$site/"
  ln -sfn /usr/lib/slepcdir/*/*-complex/lib/python3/dist-packages/slepc4py "$site/"
  for name in h5py mpi4py; do
    ln -sfn "$system/$name" "$site/"
    # Without a record of its own, pip would install a wheel through the link, over Debian's files.
    version=$(/usr/bin/python3 -c "import $name; print($name.__version__)")
    mkdir -p "$site/$name-$version.dist-info"
    printf 'Metadata-Version: 2.1\nName: %s\nVersion: %s\n' "$name" "$version" \
      >"$site/$name-$version.dist-info/METADATA"
  done
  # Debian's extension modules need the major version of numpy that they were built with.
  /usr/bin/python3 -c 'import numpy; print("numpy<2" if numpy.__version__ < "2" else "numpy>=2")' \
    >"$venv/constraints.txt"
}

make_wheel_venv() {
  local python least=${least_python:-11}
  for python in python3 python3.14 python3.13 python3.12 python3.11 /usr/bin/python3 \
    "$venv.python/bin/python"; do
    if "$python" -c "import sys, ensurepip; sys.exit(sys.version_info < (3, $least))" 2>/dev/null; then
      "$python" -m venv "$venv"
      : >"$venv/constraints.txt"
      return
    fi
  done
  local conda
  conda=$(command -v micromamba mamba conda | head -n 1) || true
  [ -n "$conda" ] && [ ! -e "$venv.python" ] ||
    fail "Python 3.$least or newer, with its venv module, was not found"
  say "installing Python 3.13 from conda-forge"
  "$conda" create -q -y -p "$venv.python" -c conda-forge python=3.13 >/dev/null </dev/null
  make_wheel_venv
}

# gdsfactory needs a newer Python than Debian 12 has, and so an environment of its own.
prepare_kits() {
  venv=$venv-kits least_python=12 WGRSE_STACK=wheels
  prepare kits
}

install_group() {
  local group=$1 stack=$2 extras=()
  if [ "$(cat "$venv/stack" 2>/dev/null)" != "$stack" ]; then
    if [ -f "$venv/stack" ]; then rm -rf "$venv"; fi
    case $stack in
      debian) make_debian_venv ;;
      wheels) make_wheel_venv ;;
      *) fail "WGRSE_STACK is '$stack'; it must be debian or wheels" ;;
    esac
    echo "$stack" >"$venv/stack"
  fi
  if [ "$stack" = debian ] && [ "$group" = test ]; then
    # srun --mpi=pmix loads libpmix.so, which only the -dev package has.
    apt_install slurm-wlm munge libpmix-dev git
  fi
  if [ "$stack" = debian ] && [ "$group" != run ] && [ "$group" != docs ]; then
    # Jobs on two hosts are tried with both MPIs.
    apt_install iproute2
    (
      venv=$venv/wheels
      is_ready run wheels && exit
      say "adding a second environment, with MPICH, beside the full stack: tests try both MPIs"
      install_group run wheels
    )
  fi
  if [ "$stack" = wheels ]; then extras+=(mpich); fi
  if [ "$group" != run ]; then extras+=("$group"); fi
  say "installing Python packages into $venv"
  "$venv/bin/python" -m pip install -q --disable-pip-version-check -c "$venv/constraints.txt" \
    -e "$root${extras[*]+[$(IFS=,; echo "${extras[*]}")]}" >"$venv/pip.log" 2>&1 </dev/null ||
    { tail -n 20 "$venv/pip.log" >&2; fail "pip failed"; }
  "$venv/bin/python" -m compileall -q "$root/wgrse_hpc" >/dev/null || true # saves time at each start
  echo "$root $stack" | tee "$venv/ready-run" >"$venv/ready-$group"
}

is_ready() {
  [ "$venv/ready-$1" -nt "$root/pyproject.toml" ] &&
    [ "$venv/ready-$1" -nt "$root/wgrse_hpc/scattering/star_kernel.c" ] &&
    [ "$(<"$venv/ready-$1")" = "$root $2" ]
}

prepare() {
  local stack
  stack=$(choose_stack)
  is_ready "$1" "$stack" && return
  (
    # Several ranks may start this script at once.
    if command -v flock >/dev/null; then flock 9; fi
    is_ready "$1" "$stack" && exit
    if [ "$stack" = wheels ] && [ "$(cat "$venv/stack" 2>/dev/null)" != wheels ]; then
      say "using wheels: MPI works, but SLEPc and parallel HDF5 are left out (LAPACK and one writer"
      say "stand in for them). On Debian, --sudo as the first argument installs the full stack."
    fi
    install_group "$1" "$stack"
  ) 9>"$venv.lock"
}
