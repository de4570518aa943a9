"""Runs the examples of the manual, page by page. TCPROBE_UPDATE=1 writes the commands' output into the pages."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import tcprobe

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r"(?:as `([\w.]+)`:\n\n)?```(python|toml|console)\n(.*?)```", re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)


@pytest.mark.parametrize(
    "name", ["gemm.md", "designs.md", "error.md", "python.md", pytest.param("pytorch.md", marks=pytest.mark.torch)]
)
def test_the_examples_give_what_the_page_shows(name: str, tmp_path: Path) -> None:
    if name == "pytorch.md" and not os.environ.get("TCPROBE_CI"):
        pytest.skip("downloads a model, so it needs TCPROBE_CI=1")
    path = os.pathsep.join([str(Path(tcprobe.__file__).parent / "bin"), str(Path(sys.executable).parent), os.defpath])

    def run(*command: str) -> str:
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
        )
        assert done.returncode == 0, done.stdout.decode()
        return done.stdout.decode()

    def replay(block: re.Match[str]) -> str:
        file, kind, body = block.groups()
        if kind == "console":
            return "```console\n" + "".join(f"$ {line}\n{run('sh', '-c', line)}" for line in COMMAND.findall(body)) + "```"
        if kind == "python":
            run(sys.executable, "-W", "default" if "transformers" in body else "error", "-c", body)
        else:
            (tmp_path / file).write_text(body)
        return block[0]

    page = (DOCS / name).read_text(encoding="utf-8")
    replayed, blocks = BLOCK.subn(replay, page)
    assert blocks > 1
    if os.environ.get("TCPROBE_UPDATE"):
        (DOCS / name).write_text(replayed, encoding="utf-8")
    else:
        assert replayed == page
