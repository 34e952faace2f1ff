"""Compiling and threads, as a user's own process meets them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sigmm_utils as sm

SMALL_RUN = """
import sigmm_utils as sm

market = sm.Market(sm.Hawkes(), sm.HiddenTrend(), horizon=4)
seen = {"letters": ("price", "closing"), "memory": (1,), "inventory_products": True}
features = sm.Features.for_market(market, 2, **seen)
policy = sm.SignaturePolicy.for_market(market, features, [[3] + [0.02] * (len(features) - 1)] * 2)
print(*sm.evaluate(market, policy, 4).rewards, *policy.start().update(1.0, "ask", 100.0))
print(*sm.evaluate(sm.Market(horizon=4), sm.solve(sm.Market(horizon=4)).policy, 4).rewards)
run = sm.train(sm.Market(horizon=8), "natural", 1, iterations=1, batch_size=8, audit=False)
print(run.history["reward"][0])
print(len(sm.read_ticks(*sm.simulate_ticks(sm.Market(), 100), time_unit="s").orders))
"""
THREADS_AND_THEN_SPAWN = """
import multiprocessing

run = sm.train(sm.Market(horizon=8), "natural", 1, iterations=2, progress=True, audit=False)
sm.evaluate(sm.Market(horizon=8), run.policy, 50_000)
sm.calibrate(sm.read_ticks(*sm.simulate_ticks(sm.Market(), 2000), time_unit="s"))
multiprocessing.set_start_method("spawn")
print(multiprocessing.get_start_method())
"""


def python(program, folder=None, **variables):
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_plain_python_gives_what_kernels_give_and_the_start_method_is_left_to_the_user():
    *compiled, start_method = python(SMALL_RUN + THREADS_AND_THEN_SPAWN).split()
    # A generic processor has the narrower vectors, which must change no result either.
    plain = python(SMALL_RUN, NUMBA_DISABLE_JIT="1", NUMBA_CPU_NAME="generic").split()
    assert np.array(plain, float) == pytest.approx(np.array(compiled, float), rel=1e-9)
    assert start_method == "spawn"


def test_the_cache_sees_an_edit_to_a_constant_in_a_file_with_no_kernel(tmp_path):
    package = tmp_path / "sigmm_utils"
    shutil.copytree(Path(sm.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "probe.py").write_text(
        "from sigmm_utils._support.compiled import kernel\n"
        "from sigmm_utils.number import NUMBER\n\n"
        "@kernel\n"
        "def number():\n"
        "    return NUMBER\n"
    )
    for number in ("1", "22"):
        (package / "number.py").write_text(f"NUMBER = {number}\n")
        program = "from sigmm_utils.probe import number; print(number())"
        assert python(program, tmp_path, PYTHONPATH=str(tmp_path)).split() == [number]


def test_kernels_work_if_numba_drops_its_private_options(tmp_path):
    program = """
from numba.core.cpu import CPUTargetOptions
for parent in CPUTargetOptions.__mro__:
    if "_nrt" in vars(parent):
        del parent._nrt
from sigmm_utils._support.compiled import OPTIONS, kernel
from sigmm_utils._support.vectors import padded

print("_nrt" in OPTIONS, kernel(lambda lanes: padded(lanes))(33))
"""
    assert python(program, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["False", "64"]
