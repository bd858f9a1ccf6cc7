#!/bin/bash
# Cross-compiles the package for Windows, and runs pytest on it under Wine, with these arguments.
# `make test-wine-python` prepares build/wine-python and the environment.
set -euo pipefail
python=build/wine-python/python.exe
packages=build/wine-python/Lib/site-packages

# NumPy needs functions that only Microsoft's own C library has, which conda-forge supplies.
export WINEDLLOVERRIDES="ucrtbase=n,b;winedbg.exe=d" OPENBLAS_NUM_THREADS=1
wine winecfg -v win10

# Python asks WMI for the version of Windows if it has this module, and Wine 8 aborts on that.
rm -f build/wine-python/DLLs/_wmi.pyd
# On Linux, Meson looks for these under other names.
ln -sfn include build/wine-python/Include
ln -sf "python${WINE_PYTHON/./}.lib" "build/wine-python/libs/python$WINE_PYTHON.lib"
if [ ! -d $packages/zarr ]; then
    pip install --quiet --disable-pip-version-check --no-warn-conflicts --target $packages \
        --platform win_amd64 --python-version "$WINE_PYTHON" --only-binary :all: \
        colorama h5py hypothesis numpy pandas pytest pytest-timeout python-flint scikit-learn \
        scipy tqdm tzdata zarr
fi

rm -rf build/wine-wheel $packages/gramsvd $packages/gramsvd-*
pip wheel --quiet --disable-pip-version-check --no-deps --no-build-isolation \
    --wheel-dir build/wine-wheel -Cbuild-dir=build/wine-package -Csetup-args=-Dwerror=true \
    -Csetup-args=--cross-file="$PWD/tests/c/windows.ini" \
    -Csetup-args=--cross-file="$PWD/tests/packaging/wine/cross.ini" .

# The wheel's name says Linux. Under its right name, it gets the repair that cibuildwheel would run.
tag=cp${WINE_PYTHON/./}
python -m wheel tags --remove --python-tag "$tag" --abi-tag "$tag" --platform-tag win_amd64 \
    build/wine-wheel/*.whl
python - build/wine-wheel/*.whl <<'END'
import subprocess, sys, tomllib

with open("pyproject.toml", "rb") as file:
    repair = tomllib.load(file)["tool"]["cibuildwheel"]["windows"]["repair-wheel-command"]
command = repair.format(wheel=sys.argv[1], dest_dir="build/wine-wheel/repaired")
subprocess.run(command, shell=True, check=True)
END
python -m zipfile --extract build/wine-wheel/repaired/*.whl $packages

# Python cannot start under Wine with its streams redirected to files.
run() { : | wine $python -P -X utf8 "$@" 2>&1 | cat; }
run -m gramsvd config
run -m pytest --quiet -p no:cacheprovider "$@"
