"""Tries episweep on other systems, from Linux: `python -m tests.platforms windows|arm|wheels FOLDER`.

FOLDER receives the interpreter and the wheels of that system. The Makefile says which programs each needs.
"""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
UV = [sys.executable, "-m", "uv", "pip"]
PINNED_WHEELS = ["--quiet", "--only-binary", ":all:", "--constraint", str(ROOT / "constraints.txt")]

# These open results with plain xarray too, which on Windows needs a plain path.
IN_A_PLAIN_FOLDER = ["tests/store", "--ignore=tests/store/test_paths.py"]
# Paths, tables, the kernel cache, the commands and a share of the numerical tests.
IN_ANY_FOLDER = [
    "tests/store/test_paths.py",
    "tests/tables",
    "tests/engine/test_run.py",
    "tests/kernels/test_functions.py",
    "tests/kernels/test_cases.py",
    "tests/model/test_dengue_models.py",
    "tests/study/test_commands.py",
]

# The oldest system of each kind for which every dependency has a wheel.
SYSTEMS = [
    ("x86_64-apple-darwin", "12.0"),
    ("x86_64-apple-darwin", "15.0"),
    ("aarch64-apple-darwin", "14.0"),
    ("aarch64-apple-darwin", "15.0"),
    ("x86_64-pc-windows-msvc", ""),
    ("aarch64-manylinux_2_28", ""),
    ("x86_64-manylinux_2_28", ""),
]

# It prints a digest of runs that need the inline exp and sin, a switch, R0 and the Sobol indices.
DIGEST = """
import hashlib, warnings, sweep
warnings.simplefilter("ignore")
result = sweep.run(sweep.Study({
    "model": "sirs_si_control", "seed": 1, "uncertain": {"b": [0.3, 0.9], "u1": [0, 0.5]},
    "design": {"method": "sobol", "n": 64}, "solver": {"t_end": 100},
    "outputs": {"R0": "R0", "top": "peak(I_h)", "sum": "integral(where(t > 30, exp(sin(t)), 1) * I_h)"},
}), progress=False)
for name in ("R0", "top", "sum"):
    print(name, hashlib.sha256(result[name].values.tobytes()).hexdigest())
"""


def run(*command, **settings):
    return subprocess.run(list(map(str, command)), check=True, cwd=ROOT, **settings)


def install_wheels(platform, target, *extras):
    system = ["--python-version", "3.11", "--python-platform", platform, "--target", target]
    run(*UV, "install", *PINNED_WHEELS, *system, "--requirements", "pyproject.toml", *extras)


def windows(folder, *tests):
    python = folder / "python"
    if not (python / "python.exe").exists():
        run(
            "micromamba",
            "create",
            "-qy",
            "-p",
            python,
            "--platform=win-64",
            "-c",
            "conda-forge",
            "python=3.11",
        )
    install_wheels(
        "windows", python / "Lib/site-packages", "pytest", "hypothesis", "jsonschema", "h5netcdf", "h5py"
    )
    # Wheels written in Rust ask for a function that Wine 8 lacks, so a library forwards it to its equal.
    (folder / "random.def").write_text("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
    run(
        "ld",
        "-m",
        "i386pep",
        "--shared",
        "-e",
        "0",
        folder / "random.def",
        "-o",
        python / "bcryptprimitives.dll",
    )
    environment = os.environ | {
        "LANG": "C.UTF-8",
        "WINEPREFIX": str(folder / "wine"),
        "WINEDEBUG": "-all",
        # Wine's own C library lacks functions that NumPy calls.
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",
        "EPISWEEP_CACHE": "C:\\caché\\核",
        "PYTHONPATH": f"Z:{ROOT}",
    }
    pytest = ["wine", str(python / "python.exe"), "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    # No single code page can spell this folder's name.
    code = under_wine([*pytest, "--basetemp=C:\\José 中国", *(tests or IN_ANY_FOLDER)], environment)
    sys.exit(code if tests else under_wine([*pytest, *IN_A_PLAIN_FOLDER], environment) or code)


def under_wine(command, environment):
    # Python under Wine fails to start unless its streams are pipes.
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=ROOT, env=environment, **pipes) as process:
        process.stdin.close()
        while text := process.stdout.read1():
            sys.stdout.buffer.write(text)
            sys.stdout.flush()
    return process.returncode


def arm(folder):
    system = folder / "system"
    folder.mkdir(exist_ok=True)
    if not (system / "usr/bin/python3.11").exists():
        packages = "--include=python3,libstdc++6,libgomp1"
        run("mmdebstrap", "--quiet", "--variant=extract", "--arch=arm64", packages, "bookworm", system)
    install_wheels("aarch64-manylinux_2_28", folder / "wheels")
    environment = os.environ | {
        "PYTHONPATH": f"{ROOT}:{folder / 'wheels'}",
        "PYTHONHOME": str(system / "usr"),
    }
    emulator = ["qemu-aarch64-static", "-cpu", "neoverse-n1", "-L", system, system / "usr/bin/python3.11"]
    there = run(*emulator, "-c", DIGEST, env=environment, stdout=subprocess.PIPE, text=True).stdout
    here = run(sys.executable, "-c", DIGEST, stdout=subprocess.PIPE, text=True).stdout
    print(f"ARM:\n{there}this machine:\n{here}")
    sys.exit(0 if there == here != "" else "the runs differ")


def wheels(folder):
    for platform, macos in SYSTEMS:
        for python in ("3.11", "3.13"):
            system = ["--python-version", python, "--python-platform", platform]
            environment = os.environ | ({"MACOSX_DEPLOYMENT_TARGET": macos} if macos else {})
            resolve = [*UV, "compile", "pyproject.toml", *PINNED_WHEELS, *system, "--prerelease=disallow"]
            found = run(*resolve, env=environment, stdout=subprocess.PIPE, text=True).stdout.split()
            chosen = [word for word in found if word.startswith(("netcdf4==", "numba==", "numpy=="))]
            print(platform, macos, f"Python {python}:", *chosen)


if __name__ == "__main__":
    {"windows": windows, "arm": arm, "wheels": wheels}[sys.argv[1]](
        Path(sys.argv[2]).resolve(), *sys.argv[3:]
    )
