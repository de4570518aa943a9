"""Checks tcprobe's twins against MMA-Sim, and probes MMA-Sim's AMD models through exec:.

Exits 1 if the two disagree on a vector, or if a probe gives a verdict that does not hold up.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import simulator
import vectors
from command import build, print_table
from simulator import Mode, Model


NVIDIA_SAMPLE = [
    ("v100", Mode("mma.m8n8k4", "fp16", "fp32", 4)),
    ("t4", Mode("mma.m16n8k8", "fp16", "fp16", 8)),
    ("a100", Mode("mma.m16n8k16", "bf16", "fp32", 16)),
    ("a100", Mode("mma.m16n8k8", "tf32", "fp32", 8)),
    ("rtx4090", Mode("mma.m16n8k32", "e4m3xe5m2", "fp32", 32)),
    ("h100", Mode("wgmma.m64n8k16", "fp16", "fp32", 16)),
    ("h100", Mode("wgmma.m64n8k32", "e4m3", "fp32", 32)),
    ("rtx5090", Mode("mma.m16n8k32", "e5m2", "fp16", 32)),
    ("rtx5090", Mode("mma.m16n8k32.mxf8f6f4", "e4m3", "fp32", 32, "ue8m0", 32)),
    ("rtx5090", Mode("mma.m16n8k64.mxf4nvf4", "e2m1", "fp32", 64, "ue4m3", 16)),
]


class Comparison:
    def __init__(self, folder: Path, count: int) -> None:
        self.folder, self.count = folder, count
        self.program = build(folder)
        self.faults: list[str] = []
        self.left_out: dict[str, list[str]] = defaultdict(list)

    def tcprobe(self, *arguments: str | Path) -> dict:
        done = subprocess.run(
            [self.program, *arguments, "--format", "json"],
            env=os.environ | {"TCPROBE_EXEC_TIMEOUT": "5m"},
            capture_output=True,
            text=True,
        )
        if done.returncode not in (0, 1):
            sys.exit(done.stderr)
        return json.loads(done.stdout)

    def mismatches(self, model: Model, *device: str | Path, any_nan: bool = False) -> list[str]:
        """Runs the same vectors on MMA-Sim and through "tcprobe dot", and describes those that differ."""
        mode = model.mode
        a, b, c = vectors.draw(*mode.operands(), mode.result, mode.k, self.count)
        header = [f"{x}{i + 1}" for x in "ab" for i in range(mode.k)] + ["c"]
        selection, scales = ["--in", mode.source, "--out", mode.result, "--instruction", mode.instruction], []
        if mode.scale:
            scales = vectors.scales(mode.scale, mode.k // mode.scale_block, self.count)
            header += [f"s{x}{i + 1}" for x in "ab" for i in range(mode.k // mode.scale_block)]
            selection += ["--scale", mode.scale, "--scale-block", str(mode.scale_block)]
        file = self.folder / "vectors.csv"
        np.savetxt(file, np.column_stack([a, b, c, *scales]), "0x%x", ",", header=",".join(header), comments="")
        results = self.tcprobe("dot", *device, *selection, file)["results"]
        theirs = model.dot(a, b, c, *scales)
        ours = np.array([int(r["bits"], 16) for r in results], dtype=theirs.dtype)
        differ = ours != theirs
        if any_nan:
            differ &= ~(np.isnan(ours.view(f"f{ours.itemsize}")) & np.isnan(theirs.view(f"f{ours.itemsize}")))
        if keeps_negative_zero(model) and str(device[-1]).startswith("sim:"):
            differ &= (ours != 0) | (theirs != 0x80000000)
        if drops_special_c(mode):
            differ &= np.isfinite(ours.view(np.float32))
        return [
            f"a = {_hex(a[i])}, b = {_hex(b[i])}, c = {c[i]:#x}: tcprobe {ours[i]:#x}, MMA-Sim {theirs[i]:#x}"
            for i in np.flatnonzero(differ)
        ]

    def nvidia(self) -> None:
        rows = [["Twin", "MMA-Sim", "Modes", "Both cover and can run", "Vectors", "Mismatches"]]
        for gpu, architecture in simulator.ARCHITECTURES.items():
            print("comparing sim:" + gpu, file=sys.stderr)
            modes = self.tcprobe("probe", "--device", "sim:" + gpu, "--verify", "0", "--all-modes")["devices"][0]["modes"]
            compared = wrong = 0
            for mode in map(_mode, modes):
                try:
                    model = simulator.nvidia(gpu, mode)
                except simulator.CannotRun as reason:
                    self.left_out[str(reason)].append(f"sim:{gpu} {mode}")
                    continue
                if model is not None:
                    found = self.mismatches(model, "--device", "sim:" + gpu)
                    compared, wrong = compared + 1, wrong + len(found)
                    if found:
                        self.faults.append(f"sim:{gpu} {mode}: {len(found)} mismatches, such as {found[0]}")
            rows.append(["sim:" + gpu, architecture, *(f"{n:,}" for n in (len(modes), compared, compared * self.count, wrong))])
        print_table(rows)

    def sample(self) -> None:
        """Compares one mode of each rule of NVIDIA's, and each of AMD's, and probes nothing."""
        models = [(gpu, simulator.nvidia(gpu, mode)) for gpu, mode in NVIDIA_SAMPLE]
        for architecture, gpu in simulator.AMD_TWINS.items():
            named = map(simulator.in_catalogue, simulator.amd_models(architecture)[0])
            models += [(gpu, model) for model in {m.mode: m for m in named}.values()]
        for gpu, model in models:
            if found := self.mismatches(model, "--device", "sim:" + gpu, any_nan=gpu in simulator.AMD_TWINS.values()):
                self.faults.append(f"sim:{gpu} {model.mode}: {len(found)} mismatches, such as {found[0]}")
        print(f"Compared {self.count:,} vectors in each of {len(models)} modes.")

    def amd(self, architecture: str) -> list[list[str]]:
        print("probing " + architecture, file=sys.stderr)
        models, left_out = simulator.amd_models(architecture)
        for instruction, reason in left_out.items():
            self.left_out[reason].append(f"{architecture} {instruction}")
        unit, file, state = self.folder / architecture.lower(), self.folder / "result", self.folder / "state"
        unit.write_text(
            f"#!{sys.executable} -B\nimport sys\nsys.path.insert(0, {str(Path(__file__).resolve().parent)!r})\n"
            f"import simulator\nsimulator.serve({architecture!r})\n"
        )
        unit.chmod(0o700)
        (device,) = self.tcprobe("probe", "--device", f"exec:{unit}", "--all-modes", "-o", file)["devices"]
        self.tcprobe("import", "--state", state, "--name", architecture, file)
        results = {_mode(m): m for m in device["modes"]}
        rows = []
        for model in models:
            name = f"{architecture} {model.mode}"
            verification = results.get(model.mode, {}).get("verification", {"status": "not probed"})
            status, outcome = verification["status"], verification.get("reason", "")
            if status == "verified":  # then the inferred twin must also hold on vectors that tcprobe did not choose
                twin = results[model.mode]["twin"]
                found = self.mismatches(model, "--state", state, "--device", architecture + "/", any_nan="nan" not in twin)
                outcome = f"{twin['order']}; {len(found)} of {self.count:,} other vectors differ"
                if found:
                    self.faults.append(f"{name} was verified, but {len(found)} other vectors differ, such as {found[0]}")
            elif drops_special_c(model.mode) and "twin" in (partial := results[model.mode].get("partial", {})):
                outcome = "a twin holds for " + partial["holds_for"]
            elif status == "unexplained":
                self.faults.append(f"{name} is unexplained")
                outcome = f"{verification['mismatches']:,} of {verification['vectors']:,} vectors differ"
                if any(f["certainty"] in ("exact", "at_least") for f in results[model.mode]["features"].values()):
                    self.faults.append(f"{name} is unexplained, but a feature is given as known")
            else:
                self.faults.append(f"{name} is {status}")
            if gpu := simulator.AMD_TWINS.get(architecture):
                found = self.mismatches(simulator.in_catalogue(model), "--device", "sim:" + gpu, any_nan=True)
                outcome += f"; {len(found)} differ from sim:{gpu}"
                if found:
                    self.faults.append(f"{name}: {len(found)} mismatches with sim:{gpu}, such as {found[0]}")
            rows.append([architecture, str(model.mode), status, outcome])
        return rows


def drops_special_c(mode: Mode) -> bool:
    """MMA-Sim gives an infinite or NaN c the exponent −1, and so drops it beside products that only this format reaches."""
    return mode.source == "e5m2fnuz"


def keeps_negative_zero(model: Model) -> bool:
    """MMA-Sim's CDNA 3 gives −0 where a negative sum underflows, and an MI300X gives +0."""
    return getattr(model.operation, "arch", "") == "CDNA3"


def _mode(fields: dict) -> Mode:
    source = "x".join(fields[key] for key in ("in", "in_b") if key in fields)
    return Mode(fields["instruction"], source, fields["out"], fields["k"], fields.get("scale", ""), fields.get("scale_block", 0))


def _hex(patterns: np.ndarray) -> str:
    return " ".join(f"{x:#x}" for x in patterns)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["nvidia", "amd", "sample"])
    parser.add_argument("--vectors", type=int, default=20_000, help="for each mode (default %(default)s)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        comparison = Comparison(Path(folder), options.vectors)
        if options.only == "sample":
            comparison.sample()
        if options.only in (None, "nvidia"):
            comparison.nvidia()
        if options.only in (None, "amd"):
            rows = [row for architecture in simulator.AMD_ARCHITECTURES for row in comparison.amd(architecture)]
            print_table([["MMA-Sim", "Mode", "Verdict", "Detail"], *rows])
    for reason, modes in comparison.left_out.items():
        print(f"Not run, because {reason}:", *modes, sep="\n  ")
    print(f"\n{len(comparison.faults)} disagreements or faults", *comparison.faults, sep="\n  ")
    return 1 if comparison.faults else 0


if __name__ == "__main__":
    sys.exit(main())
