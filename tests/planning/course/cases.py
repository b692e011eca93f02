"""Small random cases, as the contents of a case file and a dose matrix."""

import numpy as np

from planning.adaptive import Case


def random_case(seed, sessions=4, beams=60, targets=1, organs=2, beta=0.02):
    """Targets must fall from 1 to 0.1 by the end, and organs are bounded where it matters."""
    rng = np.random.default_rng(seed)
    count = targets + organs
    matrix = rng.uniform(0, 1, (count, beams)) * (rng.uniform(size=(count, beams)) < 0.8)
    matrix[targets:] *= 0.6
    structures = [
        {
            "name": f"Tumour {i + 1}",
            "is_target": True,
            "alpha": rng.uniform(0.08, 0.12),
            "beta": beta,
            "gamma": 0.02,
            "dose": {"upper_bound": 8.0},
            "health": {"initial": 1.0, "upper_bound": [2.0] * (sessions - 1) + [0.1]},
        }
        for i in range(targets)
    ]
    structures += [
        {
            "name": f"Organ {i + 1}",
            "is_target": False,
            "alpha": rng.uniform(0.2, 0.4),
            "beta": 0.05,
            "gamma": 0.0,
            "dose": {"weight": rng.uniform(0.2, 1.0)},
            "health": {"lower_bound": -0.9 - i},
        }
        for i in range(organs)
    ]
    limits = {"upper_bound": 64 / beams / sessions}
    return {"treatment_length": sessions, "beams": limits, "structures": structures}, matrix


def case_of(seed=0, **sizes):
    return Case.from_dict(*random_case(seed, **sizes))


def one_beam(sessions=4, **target):
    """One target under one beam of unit dose, whose optimum can be found by hand."""
    structure = {"name": "PTV", "is_target": True, "alpha": 0.1, "beta": 0.0, "gamma": 0.0}
    bounds = [np.inf] * (sessions - 1) + [0.0]
    structure["health"] = {"initial": 1.0, "weight": {"over": 0}, "upper_bound": bounds}
    document = {"treatment_length": sessions, "structures": [structure | target]}
    return Case.from_dict(document, np.ones((1, 1)))
