"""Loading families for bonds that are indexed to prices."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

from pydantic import Field

from tsdsl.api.capabilities import Capabilities
from tsdsl.api.context import Context
from tsdsl.api.parts import Loadings
from tsdsl.arrays import Array, Values


class Indexed(Loadings):
    """Yields that another curve's law prices. Their panel may begin later than the sample.

    The block sees that curve's factors, which are `ctx.priced`, and the groups that it `owns`.
    `target` names the series of inflation. Beside its row, `p` holds the curve's law as `law_a`,
    `law_b`, `law_mu` and `law_rho`, and all the factors' covariance as `law_cov`.
    `ctx.parts["of"]` is that curve's family.
    """

    provides: ClassVar[tuple[str, ...]] = ("d", "Z")
    capabilities: ClassVar[Capabilities] = Capabilities(default_mean="model")

    of: str = Field(description="The panel of nominal yields.")

    @abstractmethod
    def real(self, p: Values, maturities: Array, ctx: Context) -> Values:
        """What `curve` would give if these bonds were as liquid as the nominal ones."""
