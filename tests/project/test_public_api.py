from tests.project.public_api import PINNED, public_api


def test_no_public_name_or_signature_has_changed():
    assert sorted(set(PINNED.read_text().splitlines()) - set(public_api(inherited=True))) == []


def test_nothing_has_become_public_by_accident():
    assert sorted(set(public_api()) - set(PINNED.read_text().splitlines())) == []
