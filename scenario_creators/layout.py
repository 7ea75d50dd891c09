"""The names that this module had before sizes and bundles moved to `models.formulation`."""

from windbid.models.formulation.bundles import Layout, bundle_layout, layout_of, scenario_layout
from windbid.models.formulation.size import ModelSize, estimate_size

__all__ = ["Layout", "ModelSize", "bundle_layout", "estimate_size", "layout_of", "scenario_layout"]
