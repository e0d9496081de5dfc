"""Networks for one side's targets, ranked by their distance from them."""

from typing import Any

import numpy as np

from designer.matching.response import Sweep
from designer.matching.synthesis import Fit, Matcher
from designer.matching.topologies import Blueprint
from instrument.common.arrays import Complexes, Reals

_PART_PRICE = 0.02  # in a fit's cost: a mismatch of about 0.014
_SHORTLIST = 8
_OUTCLASSED = 0.1
_BUILDS = 200


def ranked_networks(
    blueprint: Blueprint, hertz: Reals, targets: Complexes, most: int, seed: int = 0
) -> list[Fit]:
    """On stock values, nearest first. Those that lose much, or need many parts, are not shortlisted."""
    matcher = Matcher(blueprint, hertz, targets, seed=seed)
    fits = sorted(matcher.search(), key=lambda each: each.cost + _PART_PRICE * len(each.network.parts))
    stocked = sorted((matcher.on_stock(each) for each in fits[:_SHORTLIST]), key=lambda each: each.distance)
    distinct: dict[str, Fit] = {}
    for each in stocked:
        if each.distance < stocked[0].distance + _OUTCLASSED:
            distinct.setdefault(each.network.describe(), each)
    return list(distinct.values())[:most]


def summary(
    fit: Fit, blueprint: Blueprint, hertz: Reals, targets: Complexes, seed: int = 0
) -> dict[str, Any]:
    """`distance_in_builds` is what 95 % of builds stay within, with every part off by up to its tolerance."""
    kit, network = blueprint.kit, fit.network
    tolerances = np.array([kit.tolerance(each.kind, each.value) for each in network.dimensions])
    draws = np.random.default_rng(seed).uniform(-1, 1, (_BUILDS, len(tolerances)))
    built = Sweep(kit, hertz).response(network, network.values * (1 + draws * tolerances)).inner
    return {
        "network": network.describe(),
        "part_count": len(network.parts),
        "distance": fit.distance,
        "distance_in_builds": float(np.quantile(np.abs(built - targets).max(axis=1), 0.95)),
        "loss_db": fit.loss_db,
        "reflections": fit.reflections,
    }
