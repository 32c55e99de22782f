"""A ratio study's findings in words, by the IAAO's Standard on Ratio Studies."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxland.jobs._shared.ratio_study import STATISTICS

_UNACCEPTABLE_PRB = 0.10
# Times this, a statistic's distance from its range is positive where cheap properties pay more.
_REGRESSIVE = {"prd": 1, "prb": -1, "mki": -1}
_HEAVIER = {1: "cheap properties are assessed more heavily than dear ones"}
_HEAVIER[-1] = "dear properties are assessed more heavily than cheap ones"


def flags(found: dict[str, Any]) -> dict[str, bool]:
    """What the standard says beyond its ranges, and whether the measures of equity conflict."""
    is_low = found["cod"] < found["ranges"]["cod"][0]
    return {
        "cod_suggests_chasing": bool(is_low and found["cod_verdict"]),
        "prb_unacceptable": found["prb_verdict"] == "misses"
        and abs(found["prb"]) > _UNACCEPTABLE_PRB,
        "vertical_equity_disagrees": {1, -1} <= set(_leanings(found).values()),
    }


def headline(found: dict[str, Any], tenths: Float[np.ndarray, " deciles"]) -> str:
    """`found` includes its `flags`, and `tenths` are the median ratios from the cheapest up."""
    sentences = [
        f"The median property is assessed at {found['median']:.1%} of its price, and ratios "
        f"differ from that by {found['cod']:.1f}% on average.",
        *_vertical_equity(found, tenths),
    ]
    missed = [name for name in STATISTICS if found[f"{name}_verdict"] == "misses"]
    if missed and not sentences[1:]:
        names = ", ".join("the median" if name == "median" else name.upper() for name in missed)
        sentences.append(f"Clearly out of the accepted range: {names}.")
    if found["cod_suggests_chasing"]:
        sentences.append(
            "A COD under 5 suggests sales chasing: values changed because the property sold."
        )
    return " ".join(sentences)


def _leanings(found: dict[str, Any]) -> dict[str, int]:
    """For each measure: 1 if it is beyond its range on the regressive side, -1 on the other."""
    sides = {}
    for name, sign in _REGRESSIVE.items():
        least, most = found["ranges"][name]
        side = int(found[name] > most) - int(found[name] < least)
        sides[name] = sign * side if found[f"{name}_verdict"] else 0
    return sides


def _vertical_equity(found: dict[str, Any], tenths: Float[np.ndarray, " deciles"]) -> list[str]:
    leanings = _leanings(found)
    clear = [name for name in leanings if found[f"{name}_verdict"] == "misses"]
    ends = f"the cheapest tenth is at {tenths[0]:.0%} and the dearest at {tenths[-1]:.0%}"

    def listed(side: int) -> str:
        return " and ".join(name.upper() for name in leanings if leanings[name] == side)

    if found["vertical_equity_disagrees"]:
        side = int(np.sign(sum(leanings.values()) or tenths[0] - tenths[-1])) or 1
        return [
            f"The measures of vertical equity disagree. By {listed(side)}, {_HEAVIER[side]}; by "
            f"{listed(-side)}, the reverse. By price, {ends}."
        ]
    if not clear:
        return []
    side = leanings[clear[0]]
    if "prb" not in clear:  # Noise in prices alone tilts the other two.
        return (
            [
                f"The measures of vertical equity disagree. By {listed(side)}, {_HEAVIER[side]}; "
                "by PRB, which noise in prices tilts least, not clearly."
            ]
            if leanings["prb"] == 0
            else [f"By {listed(side)}, {_HEAVIER[side]}."]
        )
    beyond = f" A PRB beyond {_UNACCEPTABLE_PRB:.2f} is unacceptable." * found["prb_unacceptable"]
    alone = f" Only PRB finds that, and {ends}." * (listed(side) == "PRB")
    return [f"{_HEAVIER[side].capitalize()}.{beyond}{alone}"]
