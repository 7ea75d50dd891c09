"""What it takes to add your own part, forecaster, policy or service. docs/extending.md shows how."""

from typing import TYPE_CHECKING, Any

from windbid.errors import Fault
from windbid.feeds.registry import register_service
from windbid.feeds.service import FeedError, Reading, Service
from windbid.models.answers import Agreement, BreakEven, Commitment, Limit, Loading, Plot, ReserveRoom, Store
from windbid.models.case.registry import register_part
from windbid.models.day.state import State, Trade
from windbid.models.day.stored_state import load_state, state_bytes
from windbid.models.distribution import Distribution
from windbid.models.flows import Position, Site
from windbid.models.formulation.model import Formulation
from windbid.models.formulation.quantity import Quantity
from windbid.models.ledger import Ledger
from windbid.models.part import Asset, Columns, ConnectedAsset, Constraint, Named, Part, Turn
from windbid.models.problem import Problem
from windbid.models.risk import ExpectationLimit, RiskMeasure
from windbid.models.soft_limits import MissedLimit, SoftLimit
from windbid.models.values import Input, NonNegative, Number, Positive, Share, Value
from windbid.runners.policy import Moment, OpenAuction, Policy
from windbid.uncertainty.forecaster import Draw, Forecaster, Sampler, register_forecaster
from windbid.uncertainty.history import History
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.testing import check_part

__all__ = [
    "Agreement",
    "Asset",
    "BreakEven",
    "Columns",
    "Commitment",
    "ConnectedAsset",
    "Constraint",
    "Distribution",
    "Draw",
    "ExpectationLimit",
    "Fault",
    "FeedError",
    "Forecaster",
    "Formulation",
    "History",
    "Input",
    "Ledger",
    "Limit",
    "Loading",
    "MissedLimit",
    "Moment",
    "Named",
    "NonNegative",
    "Number",
    "OpenAuction",
    "Part",
    "Plot",
    "Policy",
    "Position",
    "Positive",
    "Problem",
    "Quantity",
    "Reading",
    "ReserveRoom",
    "RiskMeasure",
    "Sampler",
    "Service",
    "Share",
    "Site",
    "SoftLimit",
    "Stage",
    "State",
    "Store",
    "Trade",
    "Turn",
    "Value",
    "check_part",
    "load_state",
    "register_forecaster",
    "register_part",
    "register_service",
    "state_bytes",
]


def __getattr__(name: str) -> Any:
    """`check_part` needs the solvers, which opening a result with an installed part should not load."""
    if name != "check_part":
        raise AttributeError(f"module 'windbid.extend' has no attribute {name!r}")
    from windbid.testing import check_part

    return check_part
