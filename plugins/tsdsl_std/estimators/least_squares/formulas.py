"""Which ties, formulas and curves two steps of least squares can honour."""

from __future__ import annotations

from tsdsl.api import Diagnostic, Formula, Indexed, Problem, TsdslError


def require_two_steps(model: Problem) -> None:
    """Refuse a model in which some parameter would keep what is only a start value.

    The cross-sections give the parameters of the loadings, and later steps may be tied to those.
    """
    space, shaping = model.space, set[str]()
    if model.form.quotes:
        raise _refusal("a curve from bonds or par yields as they are quoted")
    for node in model.loadings:
        if isinstance(node.part, Indexed):
            raise _refusal("the law that prices indexed bonds")
        for text in node.part.formulas().values():
            for use in Formula.parse(text).names():
                if "." in use.name.removeprefix("parameters."):
                    raise _refusal(f"loadings that read {use.name}")
                shaping.add("parameters." + use.name.removeprefix("parameters."))
    for name in space.params:
        if name.startswith("parameters.") and name not in shaping and space.is_free(name):
            raise _refusal(f"{name}, which no `formula` loadings read")
    for tie in space.ties:
        later = not tie.name.startswith(("loadings.", "parameters."))
        for text, (name, at) in tie.reads.items():
            known = later and name.startswith(("loadings.", "parameters."))
            if space.is_free(name)[at] and not known:
                raise _refusal(f"{text} together with {tie.name}, which is tied to it")


def _refusal(what: str) -> TsdslError:
    message = f"two steps of least squares cannot estimate {what}"
    help = 'set estimator.kind = "ml"'
    return TsdslError(Diagnostic("TS301", message, help, ("estimator", "kind")))
