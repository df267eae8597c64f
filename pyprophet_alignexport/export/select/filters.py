"""The filters that base and recovered features meet alike, in the order of the funnel."""

from collections.abc import Sequence
from decimal import ROUND_FLOOR, Decimal
from typing import NamedTuple

from ...core.engine import Engine
from ...core.options import ExportConfig
from ...core.sql import literal
from ...results.relations import context_column


class Filter(NamedTuple):
    """A condition on the facts that `admit` gathers about a feature."""

    name: str  # Its key in a summary file.
    label: str  # What the features that it removes have or lack.
    passes: str
    remedy: str = ""  # The option that lets them through, if one does.
    value: str = ""  # For a threshold, the column that it applies to.

    @property
    def fails(self) -> str:
        return f"NOT coalesce({self.passes}, false)"


def filters_for(
    config: ExportConfig,
    contexts: Sequence[tuple[str, str]],
    *,
    proteins: bool,
    genes: bool,
    peptidoforms: bool,
    misaligned: bool,
) -> list[Filter]:
    """Return the filters of an export that has these `contexts` and needs these mappings."""
    filters = [Filter("library", "no entry in the run list or the library", "known")]
    if proteins:
        filters.append(Filter("protein_mapping", "no protein", "has_protein"))
    if genes:
        filters.append(Filter("gene_mapping", "no gene", "has_gene"))
    for level, context in contexts:
        column = context_column(level, context)
        name = column.removeprefix("m_score_")
        filters.append(
            Filter(f"{name}_score", f"no {context} {level} score", f"{column} IS NOT NULL", f"--no-{level}")
        )
        if context == "global":
            option = f"max_global_{level}_qvalue"
            filters.append(_threshold(config, option, f"global {level} q-value", column))
    if peptidoforms:
        filters.append(Filter("ipf_score", "no IPF score", "best_ipf_pep IS NOT NULL", "--ipf disable"))
        filters.append(_threshold(config, "ipf_max_peptidoform_pep", "peptidoform PEP", "best_ipf_pep"))
    if config.exclude_decoys:
        filters.append(Filter("exclude_decoys", "decoy", "decoy = 0", "--no-exclude-decoys"))
    if config.proteotypic and proteins:
        filters.append(Filter("proteotypic", "shared peptide", "NOT shared", "--no-proteotypic"))
    if config.label:
        filters.append(Filter("label", f"isotope label not {' or '.join(config.label)}", "has_label"))
    if misaligned:
        filters.append(
            Filter(
                "drop_misaligned", "contradicted by the alignment", "NOT misaligned", "--no-drop_misaligned"
            )
        )
    return filters


def first_failed(filters: Sequence[Filter]) -> str:
    """Return SQL for the index of the first filter that a feature fails, or NULL."""
    return "CASE " + " ".join(f"WHEN {rule.fails} THEN {i}" for i, rule in enumerate(filters)) + " END"


def remedies(engine: Engine, facts: str, filters: Sequence[Filter]) -> list[str]:
    """Return the options that would let through the feature in `facts` that is closest to passing, if any would."""
    fixed = " OR ".join(rule.fails for rule in filters if not rule.remedy)
    rules = [rule for rule in filters if rule.remedy]
    if not rules:
        return []
    flags = " + ".join(f"({rule.fails})::INT" for rule in rules if not rule.value) or "0 + 0"
    needed = ", ".join(
        f"if({rule.fails}, coalesce({rule.value or 'NULL'}, 'inf'::DOUBLE), -1)" for rule in rules
    )
    closest = engine.value(f"""
        SELECT [{needed}] AS needed FROM ({facts}) WHERE NOT ({fixed}) ORDER BY {flags}, needed LIMIT 1""")
    options = [
        f"{rule.remedy} {just_above(value)}" if rule.value else rule.remedy
        for rule, value in zip(rules, closest or [], strict=False)
        if value >= 0 and not (rule.value and value == float("inf"))
    ]
    return list(dict.fromkeys(options))


def just_above(value: float) -> str:
    """Return the smallest two-digit threshold that `value` is strictly under."""
    exact = Decimal(repr(value))
    unit = Decimal(1).scaleb(exact.adjusted() - 1)
    return f"{float(exact.quantize(unit, ROUND_FLOOR) + unit):g}"


def _threshold(config: ExportConfig, option: str, what: str, column: str) -> Filter:
    limit = getattr(config, option)
    return Filter(
        option, f"{what} not under {limit:g}", f"{column} < {literal(limit)}", f"--{option}", column
    )
