"""The keys that release 1.0 stored work under, so that later releases still find it.

They held the version, and a case's tables and keys in the order in which 1.0 declared them. That order is
written down here, and is never changed.
"""

from collections.abc import Mapping
from typing import Any

from windbid.models.keys import deciding, digest

_READING = "timezone where day_first decimal time_column stamped sheet sum_over issued fill file column scale"
_COLUMN = f"{_READING} max_gap_hours"
_FARM = "name bus capacity_mw output curtailable available_mw support"
_ORDER = {
    "": "format_version name currency delivery uncertainty wind solar battery flexible_load thermal "
    "fixed_contract flexible_contract option customer dr_exchange day_ahead auction intraday reserve "
    "reserve_product balancing grid network risk",
    "delivery": "periods period_minutes day timezone gate",
    "uncertainty.*": "revealed given file decimal method series samples keep restore_mean seed history_days "
    "order seasonal_order error_share truncate_sigmas intervals correlation autocorrelation "
    "power_curve_file capacity_mw",
    "uncertainty.*.series.*": f"{_READING} forecast quantiles forecast_file relative_to known_until "
    "max_gap_hours low high error_share power_curve_file capacity_mw features updates",
    "uncertainty.*.series.*.updates": "column published",
    "wind": _FARM,
    "wind.support": "premium strike negative_hours",
    "solar": _FARM,
    "solar.support": "premium strike negative_hours",
    "battery": "name bus power_mw energy_mwh initial_mwh min_mwh final_mwh charge_efficiency "
    "discharge_efficiency wear_cost max_cycles dispatch available_mw max_mwh self_discharge_per_hour "
    "final_value",
    "flexible_load": "name bus baseline reduction_share increase_share energy_share elasticity incentive "
    "reference_price segments",
    "thermal": "name bus min_mw max_mw cost segments start_cost stop_cost min_up_hours min_down_hours "
    "ramp_mw_per_hour initial_mw initial_hours available_mw",
    "fixed_contract": "name periods hours side blocks",
    "fixed_contract.blocks": "price max_mw min_mw",
    "flexible_contract": "name periods hours side price max_mw min_mw max_mwh",
    "option": "name periods hours style mw price penalty_share side",
    "customer": "name bus demand quota dr",
    "customer.quota": "price share",
    "customer.dr": "pool bilateral_price",
    "customer.dr.pool": "up_to_share price_share",
    "dr_exchange": "price decided provider",
    "dr_exchange.provider": "pool bilateral_price name capacity_mw backs_offer",
    "dr_exchange.provider.pool": "up_to_share price_share",
    "day_ahead": "fee impact price offer points profiles min_mw max_mw",
    "auction": "name fee impact price offer points profiles closes hours limit_mw",
    "intraday": "fee impact price limit_mw limit_share",
    "reserve": "price shortfall_price min_total_mw policy epsilon breakpoints breakpoint_count expectation",
    "reserve_product": "name direction price block_hours min_mw max_mw awarded_mw assets headroom "
    "opposite_headroom endurance_hours activated_share activation_price unheld_price",
    "balancing": "surplus_price surplus_ratio shortfall_price shortfall_ratio deliberate_limit_mw "
    "surplus_above_shortfall impact",
    "grid": "export_mw import_mw export_fee import_fee",
    "network": "grid_bus lines",
    "network.lines": "from to reactance limit_mw",
    "risk": "weight confidence",
}
_NAMED_BY_USERS = ("uncertainty", "uncertainty.*.series")
_OPTIONS = {
    "method": "auto",
    "ranks": None,
    "gap": None,
    "time_limit_seconds": None,
    "solver": "highs",
    "checkpoint": None,
    "resume": False,
    "bundle_size": None,
    "rho_scale": 1.0,
}


def key_of_release_1_0(kind: str, document: Mapping[str, Any], options: Mapping[str, Any], *more: Any) -> str:
    """`options` are the solve options that are not at their defaults, and `more` a carried day's levels."""
    return digest(kind, "1.0.0", _in_order(deciding(document), ""), _OPTIONS | dict(options), *more)


def _in_order(node: Any, path: str) -> Any:
    """Keys that 1.0 did not declare, such as a user's own, stay in their order after the others."""
    if isinstance(node, list):
        return [_in_order(item, path) for item in node]
    if not isinstance(node, dict) or path.endswith(".where"):
        return node
    if path in _NAMED_BY_USERS:
        return {name: _in_order(table, f"{path}.*") for name, table in node.items()}
    is_column = "." in path and "file" in node
    known = _ORDER.get(path, _COLUMN if is_column else "").split()
    keys = [*(key for key in known if key in node), *(key for key in node if key not in known)]
    return {key: _in_order(node[key], f"{path}.{key}".lstrip(".")) for key in keys}
