"""Çakmaklı (2011).

Posterior means, on 17 of the paper's 22 maturities:
"""

from harness import beside, fit, timed

COLUMNS = {  # the parameter, and its decimals
    "level's persistence": ("dynamics.lag1[level,level]", 3),
    "concentration": ("shocks.concentration", 2),
    "clusters": ("shocks.clusters", 2),
    "decay": ("loadings.yields.decay", 3),
    "predictive density": ("density", 0),
}
PRINTED = {
    "var_normal": (0.990, None, None, None, None),
    "var_dpm": (0.995, 0.442, 2.85, None, None),
    "dns_normal": (None, None, None, None, 9189),
    "dns_dpmp": (0.987, 0.92, 5.77, None, 9515),
    "dns_dpm": (None, 0.94, 5.84, None, 9538),
    "dns_dpm_free_decay": (0.986, 1.04, 6.41, 0.069, 9582),
}


def run():
    fits = {name: fit(f"cakmakli_2011/{name}.toml") for name in PRINTED}
    for name, printed in PRINTED.items():
        result = fits[name]
        ours = {**result.params["estimate"], "density": result.details.get("predictive_density")}
        yield {"model": name} | {
            title: "" if theirs is None else beside(ours[key], theirs, decimals)
            for (title, (key, decimals)), theirs in zip(COLUMNS.items(), printed, strict=True)
        }
    yield """The density grows with the number of series, so only its differences compare. We cannot
        explain the paper's extra clusters, or its larger gain from the mixture; a separate
        implementation on our panel gives our values."""
    yield "The evidence, given the first fifth of the dates, also prefers the mixture:"
    for name in ("var_normal", "var_dpm", "dns_normal", "dns_dpm"):
        seconds, found = timed(fits[name].evidence, 1)
        yield {"model": name, "log evidence": found.log_evidence, "se": found.se, "s": seconds}
    normal, mixture = (fits[name].evidence(0).log_evidence for name in ("var_normal", "var_dpm"))
    yield f"""With no training sample, the two VARs have {normal:.1f} and {mixture:.1f}. The row
        "Likelihood" of Table 1 has -739.92 and -494.62, but does not say how they were computed."""
