"""Install featcal into a fresh environment, make it read-only, and run it outside the checkout.

wheel: a wheel built here.  git: `pip install git+file://...`, which takes the last commit.
It needs only the standard library, so it can run while the development environment is installed.
"""

import argparse
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

from tutorial import EXAMPLE

ROOT = Path(__file__).resolve().parents[1]
SMALL_MODEL = ["extractor.runs=340", "extractor.epochs=2"]
INFER = [
    "infer", "simulator=ar1.py:simulate", "observed.path=observed.csv", "space.phi=[0,0.9]",
    "space.sigma=[0.5,1.5]",
]  # fmt: skip
EXAMPLES = ("simpy_clinic", "mesa_rumour", "epidemic_curve", "sbi_decay")


def install(source: str, python: str, folder: Path) -> Path:
    subprocess.run([python, "-m", "venv", folder / "env"], check=True)
    pip, target = [folder / "env/bin/pip", "--quiet"], f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "-w", folder / "dist", ROOT], check=True)
        target = str(next((folder / "dist").glob("*.whl")))
    pinned = ["-c", ROOT / "constraints.txt"]
    subprocess.run([*pip, "install", "--no-compile", *pinned, target], check=True)
    return next((folder / "env").glob("lib/python*/site-packages/featcal"))


def files_in(package: Path) -> set[Path]:
    return set(package.rglob("*"))


def set_writable(package: Path, writable: bool) -> None:
    for path in (package, *files_in(package)):
        mode = path.stat().st_mode
        path.chmod(mode | stat.S_IWUSR if writable else mode & ~0o222)


def featcal(folder: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    # Root ignores read-only modes unless it gives up that right.
    guard = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    return subprocess.run(
        [*(guard if os.geteuid() == 0 else []), folder / "env/bin/featcal", *arguments],
        cwd=folder / "work",
        env={**os.environ, "HOME": str(folder / "home"), "XDG_CACHE_HOME": str(folder / "home")},
        capture_output=True,
        text=True,
    )


def require(condition: bool, message: str) -> None:
    if not condition:
        raise SystemExit(f"The installed package fails its check: {message}")


def check(folder: Path, package: Path, full: bool) -> None:
    require((package / "py.typed").is_file(), "py.typed is missing")
    shipped = files_in(package)
    model, size = ([], []) if full else (SMALL_MODEL, ["observed.n_runs=200"])
    for arguments in (["train", *model], ["calibrate", *model, *size, "output_dir=out"]):
        done = featcal(folder, *arguments)
        require(done.returncode == 0, done.stderr)
        print(done.stdout)
    require(len(list(folder.glob("work/models/*.safetensors"))) == 1, "the model was not reused")
    require((folder / "work/out/report.html").is_file(), "there is no report")
    shutil.copy(ROOT / "examples" / "ar1.py", folder / "work")
    subprocess.run([folder / "env/bin/python", "ar1.py"], cwd=folder / "work", check=True)
    done = featcal(folder, *INFER, *([] if full else ["budget=1000"]))
    require(done.returncode == 0 and "Best point" in done.stdout, done.stderr)
    print(done.stdout)
    require(files_in(package) == shipped, "it wrote into the package")
    require(any(folder.glob("home/**/*.nbi")), "compiled kernels were not cached")
    done = featcal(folder, "calibrate", "executor=dask")
    require('pip install ".[dask]"' in done.stderr, f"a missing extra gave: {done.stderr}")


def run_tutorial(folder: Path) -> None:
    blocks = EXAMPLE.finditer((ROOT / "docs" / "tutorial.md").read_text())
    (script := folder / "work/tutorial.py").write_text("\n".join(block[2] for block in blocks))
    subprocess.run([folder / "env/bin/python", script], cwd=script.parent, check=True)
    require((folder / "work/grinder/report.html").is_file(), "the tutorial wrote no report")


def run_examples(folder: Path) -> None:
    subprocess.run([folder / "env/bin/pip", "--quiet", "install", "simpy", "mesa<4"], check=True)
    for name in EXAMPLES:
        copy = shutil.copy(ROOT / "examples" / f"{name}.py", folder / "work")
        subprocess.run([folder / "env/bin/python", copy], cwd=folder / "work", check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=("wheel", "git"))
    parser.add_argument("--python", default=sys.executable, help="the interpreter to install for")
    parser.add_argument(
        "--full", action="store_true", help="run the commands at their default size"
    )
    parser.add_argument("--examples", action="store_true", help="run the four examples too")
    parser.add_argument("--tutorial", action="store_true", help="run the tutorial too")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part in ("work", "home"):
            (folder / part).mkdir()
        package = install(options.source, options.python, folder)
        set_writable(package, False)
        try:
            check(folder, package, options.full)
        finally:
            set_writable(package, True)
        if options.tutorial:
            run_tutorial(folder)
        if options.examples:
            run_examples(folder)
    print(f"The {options.source} install works.")


if __name__ == "__main__":
    main()
