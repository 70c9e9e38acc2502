import json

import numpy as np
import pytest

from spaiprec import gallery
from spaiprec.analysis import analyze


def nearly_singular(delta):
    """κ∞, cond and cond₂ are all (2 − δ)/δ."""
    return np.array([[1, 1 - delta], [1 - delta, 1]])


def words(analysis):
    return " ".join(str(analysis).split())


def test_each_precision_gets_the_papers_window():
    windows = analyze(nearly_singular(2 / 1025)).to_dict()["windows"]
    found = {(w["precision"], w["working_precision"]): w for w in windows}
    assert len(found) == 8
    assert found["half", "single"]["lowest"] == pytest.approx(0.5)
    assert found["half", "single"]["highest"] == pytest.approx(2**7)
    assert found["half", "single"]["usable"] and not found["bfloat16", "double"]["usable"]


def test_report_gives_the_window_its_caveat_and_the_accuracy():
    text = words(analyze(nearly_singular(2e-6)))
    assert text.isascii()
    assert "kappa_inf(A) 1.0e+06 (exact)" in text
    assert "single 6.0e-02 to 9.5e+04 6.0e-02 to 4.1e+00" in text
    assert "coarsest u_f that is safe is single, for eps from 0.06 to 0.5" in text
    assert "sufficient, not necessary" in text
    assert "double quad 1.1e-16 2.2e-16 double double 8.9e-10" in text


def test_report_says_when_the_theory_vouches_for_nothing():
    A = np.diag([1, 1e-60]) @ nearly_singular(1e-9)
    text = words(analyze(A))
    assert "vouches for no u_f" in text and "no digit assured" in text


def test_complex_matrix_is_offered_no_16_bit_format():
    windows = analyze(1j * gallery.convection(2)).windows
    assert {window.precision for window in windows} == {"single", "double"}


def test_singular_matrix_gets_a_plain_answer_and_strict_json():
    analysis = analyze([[1.0, 2.0], [0.0, 0.0]])
    assert "A is singular: row 1 is empty" in words(analysis) and "window" not in words(analysis)
    fields = json.loads(json.dumps(analysis.to_dict(), allow_nan=False))
    assert fields["kappa_inf"]["value"] is None and fields["windows"] == []


@pytest.mark.parametrize("exact", [True, False])
def test_dict_survives_json(exact):
    fields = analyze(gallery.swirl(3), exact=exact).to_dict()
    assert json.loads(json.dumps(fields, allow_nan=False)) == fields
