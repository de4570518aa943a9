"""Puts the tcprobe program into a wheel, and its Go source into a source distribution."""

import os
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PROGRAM = "tcprobe.exe" if os.name == "nt" else "tcprobe"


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
            program = root / "src" / "tcprobe" / "bin" / PROGRAM
        else:
            self.scratch = tempfile.TemporaryDirectory()
            program = Path(self.scratch.name) / PROGRAM
            build_data["force_include"][str(program)] = f"tcprobe/bin/{PROGRAM}"
        go(module, "build", "-buildvcs=false", "-ldflags=-s -w", "-o", str(program), "./cmd/tcprobe")
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")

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
