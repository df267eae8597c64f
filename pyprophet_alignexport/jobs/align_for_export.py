"""`--align`: the alignment that an export computes for itself."""

import logging
from typing import TYPE_CHECKING

from ..align.config import AlignConfig
from ..align.errors import TooSmallToAlign
from ..core.options import ExportConfig
from ..results.alignment import Alignment, no_links
from ..results.layout import Layout

if TYPE_CHECKING:
    from ..align.pipeline import Linked
    from ..tables.design import Design

logger = logging.getLogger(__name__)


def align_config(config: ExportConfig) -> AlignConfig:
    """Return the options with which `align` would make the links for this export."""
    return AlignConfig(
        max_rs_peakgroup_qvalue=config.max_rs_peakgroup_qvalue,
        design=None if config.align_within is None else config.design,
        align_within=config.align_within,
    )


def compute_alignment(
    layout: Layout, config: AlignConfig, design: "Design | None"
) -> tuple[Alignment | None, "Linked | None"]:
    """Return the links, and how they came about. An input that is too small gets an alignment without any."""
    from ..align.pipeline import link

    if layout.contents.unscored:
        logger.warning("%s: --align cannot apply, because its peak groups have no scores.", layout.path)
        return None, None
    try:
        linked = link(layout, config, design)
    except TooSmallToAlign as error:
        logger.warning("%s. So --align recovers nothing.", error)
        return no_links(layout), None
    layout.engine.budget.leave_room_after_aligning(layout.contents.features)
    return linked.alignment, linked
