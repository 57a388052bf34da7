"""No rotation."""

from tsdsl.api import Context, Rotation


class NoRotation(Rotation):
    """No restriction: the loading family, or your own [fixed] lines, must identify the factors."""

    def advice(self, ctx: Context) -> str | None:
        return (
            f'set {".".join(map(str, ctx.key))}.kind = "{ctx.usual_rotation}"'
            if ctx.usual_rotation != "none"
            else None
        )
