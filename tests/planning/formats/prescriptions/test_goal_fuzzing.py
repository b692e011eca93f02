"""Whatever stands in a goal's cell is read as written, or refused in one line."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planning.formats.containers.documents import parse_document
from planning.formats.containers.tables import parse_table
from planning.formats.prescriptions.files import _from_document
from planning.formats.prescriptions.goal_tables import read_goal_table
from planning.static import InputError, parse_goal

WORDS = "D V DC CV mean Max min to Gy cGy rx % cc mm3 cm³ < > <= ≥ = ( ) [ ] hard priority"
NUMBERS = ["0", "5", "95", "100", "0.03", "2,5", "1,000", "1e3", "1e999", "-1", ".", ",", "٣", "²"]
TOKENS = st.sampled_from([*WORDS.split(), *NUMBERS, " ", "\n", "nan", "_", "x", "\x00"])
SOUP = st.lists(TOKENS, max_size=9).map("".join)
YAML_KEYS = [f"{key}: " for key in ("name", "dose", "constraints", "objective", "criteria", "<<")]
YAML_MARKS = ["- ", "PTV", "60", "max < 1 Gy", "&a ", "*a", "? ", "\n  ", "---", *"[]{},~'\n"]
SOUND = ["D95% >= 60 Gy", "V20Gy[%] <= 30 (priority 2)", "max < 1.1 rx (hard)", "DC700cc<15Gy"]


@st.composite
def mistyped(draw):
    text = draw(st.sampled_from(SOUND))
    start = draw(st.integers(0, len(text)))
    return text[:start] + draw(TOKENS | st.just("")) + text[start + draw(st.integers(0, 3)) :]


@settings(max_examples=1000)
@given(SOUP | mistyped() | st.text(max_size=30))
def test_any_text_is_refused_or_parses_to_a_goal_that_prints_as_itself(text):
    try:
        goal = parse_goal(text)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert str(parse_goal(str(goal))) == str(goal)


@settings(max_examples=300)
@given(
    dose=st.integers(1, 9999),
    volume=st.integers(2, 99),
    relation=st.sampled_from(["<", "<=", "≤", ">", ">=", "≥"]),
    form=st.sampled_from(
        [
            "D{v} {r} {gy} Gy",
            "D{v}% {r} {cgy} cGy",
            "D{v}%[Gy] {r} {gy}",
            "V{gy} Gy {r} {v} %",
            "V{cgy}cGy[%] {r} {v}",
            "{gy} Gy to {r} {v} percent",
        ]
    ),
    respell=st.sampled_from(
        [str, str.upper, str.lower, lambda t: t.replace(" ", ""), lambda t: t.replace(".", ",")]
    ),
)
def test_every_spelling_keeps_the_numbers_and_the_direction(dose, volume, relation, form, respell):
    goal = parse_goal(respell(form.format(v=volume, r=relation, gy=dose / 100, cgy=dose)))
    assert goal.dose.in_gy(None) == pytest.approx(dose / 100)
    assert (goal.volume.value, goal.volume.unit) == (volume, "%")
    assert goal.upper == (relation[0] in "<≤")


@settings(max_examples=300)
@given(st.lists(st.lists(SOUP | mistyped() | TOKENS, max_size=7).map(";".join), max_size=3))
def test_any_table_gives_a_prescription_or_an_input_error(lines):
    text = "\n".join(["structure;goal;dose;priority;unit;limit;label", *lines])
    try:
        assert read_goal_table({"": parse_table(text, "rx")}, "rx").entries
    except InputError as error:
        assert str(error).startswith("rx")


@settings(max_examples=300)
@given(st.lists(st.sampled_from(YAML_KEYS + YAML_MARKS), max_size=12).map("".join))
def test_any_yaml_gives_a_prescription_or_an_input_error(text):
    try:
        assert _from_document(parse_document(text, "rx"), "rx").entries
    except InputError as error:
        assert str(error).startswith("rx")
