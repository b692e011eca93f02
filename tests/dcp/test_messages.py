"""Errors keep the facts that their text was made from."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import dcp as cp


def test_an_error_gives_its_facts_as_values():
    x = cp.Variable(6, name="x")
    with pytest.raises(ValueError, match=r"reshape x from shape \(6,\) to shape \(4, 2\)") as found:
        cp.reshape(x, (4, 2), order="F")
    facts = found.value.args[0].facts
    assert facts["x"] is x
    assert facts["wanted"] == (4, 2)


def test_a_fact_is_never_read_as_a_template():
    parameter = cp.Parameter(2, name="{odd} name", nonneg=True)
    with pytest.raises(ValueError, match=r"Parameter \{odd\} name: .* entry \[1\] is -1"):
        parameter.value = np.array([1.0, -1.0])
    assert cp.Message.joined("}", ["{a", cp.Message("{n:index}", n=(0, 2))]) == "{a}[0, 2]"


def test_an_error_is_pickled_without_its_model():
    error = ValueError(cp.Message("{x} is long", x=cp.Constant(np.ones(100_000))))
    data = pickle.dumps(error)
    assert len(data) < 200
    assert str(pickle.loads(data)) == str(error)


def test_importing_dcp_loads_neither_scipy_nor_the_driver():
    code = "import sys, dcp; assert not {'scipy', 'dcp.solvers.driver'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
