"""Puts the tcprobe program and library into a wheel, and their Go source into a source distribution."""

import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class GoHook(BuildHookInterface):  # type: ignore[type-arg]
    """The Go module is the folder above in a checkout, and the folder "go" in a source distribution."""

    scratch: tempfile.TemporaryDirectory[str] | None = None

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        module = next((folder for folder in (root / "go", root.parent) if (folder / "go.mod").is_file()), None)
        if module is None:
            raise RuntimeError("the Go source is missing: install from a whole checkout, with: pip install ./python")
        if self.target_name == "sdist":
            for path in sources(module):
                build_data["force_include"][str(path)] = f"go/{path.relative_to(module).as_posix()}"
            return
        if version == "editable":
            folder = root / "src" / "tcprobe" / "bin"
        else:
            self.scratch = tempfile.TemporaryDirectory()
            folder = Path(self.scratch.name)
        # With GOOS=windows and CC set, this builds a wheel for Windows elsewhere.
        system, processor, host = go(module, "env", "GOOS", "GOARCH", "GOHOSTOS").split()
        program = "tcprobe.exe" if system == "windows" else "tcprobe"
        library = "libtcprobe" + {"windows": ".dll", "darwin": ".dylib"}.get(system, ".so")
        if go(module, "env", "CGO_ENABLED").strip() != "1":
            raise RuntimeError("building tcprobe needs a C compiler for cgo: install gcc, or a wheel that was built elsewhere")
        build = ("build", "-buildvcs=false", "-ldflags=-s -w", "-o")
        go(module, *build, str(folder / program), "./cmd/tcprobe")
        go(module, *build, str(folder / library), "-buildmode=c-shared", "./cmd/libtcprobe")
        if version != "editable":
            build_data["force_include"] |= {str(folder / name): f"tcprobe/bin/{name}" for name in (program, library)}
        platform = f"win_{processor}" if system == "windows" != host else sysconfig.get_platform()
        build_data.update(pure_python=False, tag="py3-none-" + platform.replace("-", "_").replace(".", "_"))

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self.scratch:
            self.scratch.cleanup()


def go(module: Path, *arguments: str) -> str:
    tool = shutil.which("go")
    if tool is None:
        raise RuntimeError("building tcprobe needs Go on the PATH: install it, or install a wheel that was built elsewhere")
    return subprocess.run([tool, *arguments], cwd=module, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def sources(module: Path) -> set[Path]:
    """Lists what every platform needs: the files of each package, and those that they embed."""
    template = '{{.Dir}}{{range .EmbedFiles}}{{"\\t"}}{{.}}{{end}}'
    files = {module / "go.mod", module / "go.sum"}
    for line in go(module, "list", "-e", "-find", "-f", template, "./...").splitlines():
        folder, *embedded = line.split("\t")
        files.update(Path(folder, name) for name in embedded)
    for path in module.rglob("*"):
        parts = path.relative_to(module).parts
        wanted = path.suffix in {".go", ".c", ".h", ".s"} and not path.name.endswith("_test.go")
        if wanted and not any(part.startswith(".") or part in {"python", "testdata", "testkit", "dist"} for part in parts):
            files.add(path)
    return files
