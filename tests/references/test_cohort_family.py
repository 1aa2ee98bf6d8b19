"""`age_period_cohort` against R's glm.fit and gnm, on the men of England and Wales at ages 55 to 89."""

import numpy as np
import pytest

import cohortcast
from tests.support.shared import needs_shared, reference, tidy

pytestmark = needs_shared


@pytest.fixture(scope="module")
def england_and_wales():
    return cohortcast.read(tidy("england_wales_male_mortality"))


@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize("structure", ["apc", "cbd", "m6", "m7", "plat", "rh"])
def test_the_fit_is_that_of_r(england_and_wales, structure, link):
    options = {"structure": structure, "link": link, "ages": [55, 89]}
    run = cohortcast.fit(england_and_wales, "age_period_cohort", options=options, horizon=1)
    own = "model == @structure and link == @link"

    theirs = reference("cohort_family_summary").query(own).iloc[0]
    ours = run.diagnostics("fit").iloc[0]
    assert ours.converged
    assert (ours.parameters, ours.cells) == (theirs.npar, theirs.nobs)
    for name in ("deviance", "loglik", "aic", "bic"):
        assert ours[name] == pytest.approx(theirs[name], rel=0, abs=1e-5), name

    expected = reference("cohort_family_fitted").query(own).rename(columns={"fitted": "expected"})
    cells = expected.merge(run.diagnostics("fitted").astype({"age": int}), on=["age", "year"])
    assert len(cells) == len(expected) > 0
    np.testing.assert_allclose(cells.fitted if link == "log" else cells.fitted_qx, cells.expected, rtol=1e-7)
