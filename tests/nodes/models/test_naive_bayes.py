import numpy as np
import pytest
from sklearn.naive_bayes import GaussianNB
from sklearn.preprocessing import scale

import flowemg
from flowemg import Dataset, Graph
from flowemg.nodes import Input, NaiveBayes


@pytest.mark.parametrize(("priors", "shares"), [("observed", None), ("equal", [1 / 3] * 3)])
def test_it_equals_scikit_learn_whatever_the_units_and_with_a_flat_column(priors, shares):
    random, labels = np.random.default_rng(0), np.repeat([0, 1, 2], [20, 50, 30])
    rows = random.normal(labels[:, None], 1 + labels[:, None], (100, 3)) * [1, 1e-4, 1e3]
    padded = np.column_stack([rows, np.full(100, 0.1)])
    dataset = Dataset.from_arrays([padded], rate=10, labels=[labels])
    model = flowemg.train(Graph(Input() >> NaiveBayes(priors=priors, name="bayes")), dataset)
    out = model.with_outputs(["bayes.probabilities"]).runner().push(padded)
    other = GaussianNB(priors=shares, var_smoothing=0.01).fit(scale(rows), labels)
    np.testing.assert_allclose(out["bayes.probabilities"].data, other.predict_proba(scale(rows)))
