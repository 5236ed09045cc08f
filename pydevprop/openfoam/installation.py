"""Finds or installs OpenFOAM, and compiles our solver against it."""

import asyncio
import functools
import os
import platform
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from ..base.errors import Error
from ..base.files import checksums, digest, staged
from ..base.progress import log

SOURCES = Path(__file__).parent / "solver"
SOLVER = "propagatorFoam"
TRANSPOSE = "libtranspose.so"  # beside the solver; see solver/foam/transpose.C
PACKAGES = ("openfoam=2412", "gxx=13", "make")
WARNINGS = ("-Wall", "-Wextra")
COMPILER_LOG = "compiler.log"  # beside the solver: all that the compiler and the linker said
SIZE = "410 MB to download, 2.2 GB on disk"


def cache_folder() -> Path:
    return Path(os.environ.get("PYDEVPROP_CACHE") or user_cache_path("pydevprop")).absolute()


def _target() -> str:
    return os.environ.get("PYDEVPROP_ARCH", "native")


HEADERS = """OpenFOAM OSspecific/POSIX finiteVolume meshTools transportModels/incompressible
    TurbulenceModels/turbulenceModels TurbulenceModels/incompressible""".split()
LIBRARIES = """incompressibleTurbulenceModels turbulenceModels incompressibleTransportModels
    finiteVolume meshTools OpenFOAM Pstream cholmod""".split()


@dataclass(frozen=True)
class Installation:
    root: Path
    variables: dict[str, str]  # added to the environment of its programs
    compiler: str

    @property
    def environment(self) -> dict[str, str]:
        return {**os.environ, **self.variables}

    @property
    def headers(self) -> Path:
        packaged = sorted(self.root.glob("include/OpenFOAM-*/src"))
        return packaged[-1] if packaged else self.root / "src"

    @property
    def libraries(self) -> Path:
        return Path(self.environment["FOAM_LIBBIN"])

    @functools.cached_property
    def version(self) -> list[str | int]:
        """Enough to tell one build of OpenFOAM from another."""
        names = ("libOpenFOAM.so", "libfiniteVolume.so")
        return [self.environment["FOAM_API"], *((self.libraries / n).stat().st_size for n in names)]

    @functools.cached_property
    def solver(self) -> Path:
        """Where the solver for these sources, this OpenFOAM and this CPU is cached."""
        macros = subprocess.run(
            [self.compiler, f"-march={_target()}", "-dM", "-E", "-x", "c++", os.devnull],
            capture_output=True,
            text=True,
        ).stdout
        build = [str(self.root), self.version, WARNINGS]
        key = digest(checksums(SOURCES), build, platform.machine(), sorted(macros.splitlines()))
        return cache_folder() / "solvers" / key / SOLVER

    def compile(self, folder: Path, *extra: str) -> None:
        """Calls the compiler directly: conda-forge's wmake exits 0 without building."""
        env = self.environment
        flags = ["-std=c++17", "-fopenmp", *WARNINGS, "-isystem", f"{self.root}/include"]
        foam = [
            "-O1",
            "-DNoRepository",
            f"-DOPENFOAM={env['FOAM_API']}",
            f"-DWM_{env.get('WM_PRECISION_OPTION', 'DP')}",
            f"-DWM_LABEL_SIZE={env.get('WM_LABEL_SIZE', '32')}",
        ]
        foam += ["-isystem", str(self.headers / "transportModels")]
        for library in HEADERS:
            foam += ["-isystem", str(self.headers / library / "lnInclude")]
        core = ["-O3", f"-march={_target()}", "-ffp-contract=fast"]
        units = [(SOURCES / "foam" / f"{SOLVER}.C", foam)]
        units += [(source, core) for source in sorted(SOURCES.glob("core/*.cpp"))]
        transpose = (SOURCES / "foam/transpose.C", [*foam, "-fPIC"])

        said = []

        def call(*arguments: str) -> None:
            done = subprocess.run(
                [self.compiler, *arguments], cwd=folder, env=env, capture_output=True, text=True
            )
            said.append(done.stderr)
            if done.returncode:
                raise Error(
                    f"The solver does not compile against {self.root}:\n{done.stderr[-3000:]}"
                )

        def compile_unit(unit: tuple[Path, list[str]]) -> None:
            source, options = unit
            call(*flags, *options, *extra, "-c", str(source))

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(compile_unit, [*units, transpose]))
        call("-shared", "transpose.o", "-ldl", "-o", TRANSPOSE)
        objects = [f"{source.stem}.o" for source, _ in units]
        link = ["-fopenmp", "-Wl,--no-as-needed", "-Wl,--disable-new-dtags"]
        for path in (self.libraries, self.libraries / "dummy"):
            link += [f"-L{path}", f"-Wl,-rpath,{path}"]
        call(*objects, *link, *(f"-l{name}" for name in LIBRARIES), "-o", SOLVER)
        for name in (*objects, "transpose.o"):
            (folder / name).unlink()
        (folder / COMPILER_LOG).write_text("".join(said))

    def ensure_solver(self) -> None:
        if not self.solver.exists():
            log.info("Compiling the propagator solver for this CPU (about 30 s, once)")
            with staged(self.solver.parent) as folder:
                self.compile(folder)


def sourced() -> Installation | None:
    """An OpenFOAM.com installation in the environment, if it has headers and a compiler."""
    compiler = shutil.which("g++")
    if not compiler or not all(map(os.environ.get, ("WM_PROJECT_DIR", "FOAM_API", "FOAM_LIBBIN"))):
        return None
    found = Installation(Path(os.environ["WM_PROJECT_DIR"]), {}, compiler)
    needed = (found.headers / "finiteVolume" / "lnInclude", found.libraries / "libOpenFOAM.so")
    return found if all(path.exists() for path in needed) and shutil.which("pisoFoam") else None


def _prefix() -> Path:
    return cache_folder() / "openfoam-2412"


def managed() -> Installation | None:
    """The copy in our cache folder, if it is installed."""
    prefix = _prefix()
    if not (prefix / "installed").exists():
        return None
    variables = {"CONDA_PREFIX": str(prefix)}
    script = (prefix / "etc/conda/activate.d/openfoam_activate.sh").read_text()
    for name, value in re.findall(r'^export (\w+)="?(.*?)"?$', script, re.MULTILINE):
        variables[name] = re.sub(r"\$\{(\w+)\}", lambda match: variables[match[1]], value)
    variables["PATH"] = f"{prefix / 'bin'}{os.pathsep}{os.environ.get('PATH', os.defpath)}"
    variables["LD_LIBRARY_PATH"] = ""  # another OpenFOAM's libraries must not leak in
    # Its wmake, which compiles coded entries, knows neither the compiler nor the headers.
    variables["GXX"] = compiler = str(prefix / "bin" / "g++")
    variables["MAKEFLAGS"] = f"LIB_SRC={next(prefix.glob('include/OpenFOAM-*/src'))}"
    return Installation(prefix, variables, compiler)


def _install() -> None:
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        raise Error(
            "OpenFOAM is installed automatically only on x86-64 Linux. Source an OpenFOAM.com "
            "installation, or use the Docker image, which runs as linux/amd64 under emulation. "
            "Prediction alone needs neither."
        )
    if re.search(r"\s", str(_prefix())):
        raise Error(
            f"OpenFOAM cannot live in {_prefix()}. Set PYDEVPROP_CACHE to a path without spaces."
        )
    import rattler

    async def fetch() -> None:
        machine = rattler.VirtualPackage.detect(rattler.VirtualPackageOverrides.from_env())
        records = await rattler.solve(["conda-forge"], PACKAGES, virtual_packages=machine)
        await rattler.install(records, _prefix(), cache_dir=downloads, show_progress=False)

    log.warning("Installing OpenFOAM v2412 and a compiler into %s: %s", _prefix(), SIZE)
    downloads = cache_folder() / "downloads"
    shutil.rmtree(_prefix(), ignore_errors=True)
    try:
        with ThreadPoolExecutor(1) as pool:  # a notebook's own event loop may be running
            pool.submit(asyncio.run, fetch()).result()
    except Exception as error:
        raise Error(
            f"Cannot install OpenFOAM from conda-forge: {error}\n"
            "Check the network and the free disk space, then run the command again."
        ) from error
    shutil.rmtree(downloads, ignore_errors=True)
    (_prefix() / "installed").touch()


@functools.cache
def installation() -> Installation:
    """An OpenFOAM with our solver compiled. Installs and compiles whatever is missing."""
    ready = sourced() or managed()
    if ready and ready.solver.exists():
        return ready
    cache_folder().mkdir(parents=True, exist_ok=True)
    with FileLock(cache_folder() / "lock"):
        if found := sourced():
            try:
                found.ensure_solver()
                return found
            except Error as error:
                log.warning("%s\nUsing conda-forge's OpenFOAM instead.", error)
        if not managed():
            _install()
        own = managed()
        assert own is not None
        own.ensure_solver()
        return own


# Raise a number when the same inputs would give another part of that kind.
ALGORITHMS = {
    "case": 5,
    "run": 2,
    "series": 2,
    "kernel": 2,
    "direct": 4,
    "check": 6,
    "audit": 8,
    "reduced": 9,
}


def key_of(kind: str, *inputs: object) -> str:
    """A part's digest, which holds the versions of its algorithm and of the programs behind it."""
    solver = checksums(SOURCES) if kind in ("case", "kernel") else None
    return digest(ALGORITHMS[kind], installation().version, solver, *inputs)
