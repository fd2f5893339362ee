"""The members of `auto`'s ensemble."""

from typing import Literal, NamedTuple

FAMILIES = ("no link", "a linear link", "a nonlinear link")


class Member(NamedTuple):
    """One model of a level.

    Args:
        name: for the summary, after the model of the zoo that it is nearest to.
        uses: the lower levels that it draws on.
        link: to those. `same` expects ρ = 1, as between two measures of one quantity in one unit, and
            `regressed` the slope of the runs on the level below.
        own: the level's own GP. It may take the lowest level's length scales for a start (`borrowed`), or be
            the sum of two GPs, or be nearly a polynomial (`long`), or have an ANOVA part.
        rough: whether that GP may have a rough part.
        warped: whether its inputs are. The lowest level learns the warps, and the others borrow them.
    """

    name: str
    uses: tuple[int, ...] = ()
    link: Literal["none", "same", "regressed", "constant", "varying", "quadratic", "nonlinear"] = "none"
    own: Literal["free", "borrowed", "two scales", "long", "anova"] = "free"
    rough: bool = True
    warped: bool = False

    @property
    def family(self) -> int:
        """Its place in `FAMILIES`."""
        return 0 if self.link == "none" else 2 if self.link in ("quadratic", "nonlinear") else 1


def members(depth: int) -> list[Member]:
    """Return the members of a level with `depth` levels below.

    A model file holds their weights by place, so new ones go last.
    """
    if depth == 0:
        return [
            Member("rough kriging on two scales", own="two scales"),
            Member("warped kriging", warped=True),
            Member("warped kriging with an ANOVA part", own="anova", warped=True),
        ]
    alone = [Member("kriging"), Member("kriging on two scales", own="two scales", rough=False)]
    below, every = (depth - 1,), tuple(range(depth))
    on_the_next = [
        Member("ar1 with rho near 1", below, "same"),
        Member("ar1", below, "constant", "borrowed"),
        Member("ar1 with a smooth discrepancy", below, "constant", "long", rough=False),
        Member("ar1 with a linear rho", below, "varying"),
        Member("quadratic link", below, "quadratic", "borrowed"),
        Member("deep-gp", below, "nonlinear", "borrowed"),
    ]
    on_others = [
        Member("ar1 on all lower levels", every, "constant", "borrowed"),
        Member("hyperkriging", every, "nonlinear", "borrowed"),
        *(Member(f"deep-gp on level {level}", (level,), "nonlinear", "borrowed") for level in every[:-1]),
    ]
    on_warped_inputs = [
        Member("warped ar1 with rho from regression", below, "regressed", warped=True),
        Member("warped ar1 with a smooth discrepancy", below, "constant", "long", rough=False, warped=True),
    ]
    return alone + on_the_next + (on_others if depth > 1 else []) + on_warped_inputs
