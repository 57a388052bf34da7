from tsdsl_example.estimator import PosteriorMode
from tsdsl_example.loadings import BjorkChristensen

from tsdsl.testing import conformance

test_loadings = conformance(BjorkChristensen, factors=4)
test_estimator = conformance(PosteriorMode)
