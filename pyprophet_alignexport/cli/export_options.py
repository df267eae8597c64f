"""The options of the exports. Those that PyProphet has keep its names."""

from pathlib import Path

import click

from .options import Decorator, input_option, resource_options, setting, together

files = together(
    input_option,
    click.option(
        "--out",
        metavar="FILE",
        help="Text, compressed text (such as *.gz), *.parquet, or - for stdout.  [default: named after the input]",
    ),
)


def links(qvalue_default: str) -> Decorator:
    """Return the options that say which links are accepted."""
    return together(
        setting("max_alignment_pep", "Accept links with a PEP under this."),
        setting("alignment", "Links to use in place of the input's own, as `align` writes.", metavar="FILE"),
        setting(
            "max_alignment_qvalue",
            f"Accept only links with a q-value under this.  [default: {qvalue_default}]",
            type=float,
        ),
        setting("require_confident_reference", "Accept a link only if its reference passes the q-value."),
    )


_recovery = together(
    setting("align", "Align the runs, and recover with those links in place of any that the input has."),
    setting(
        "align_within",
        "With --align, link only runs that agree in this column of --design, such as Fraction.",
        metavar="COLUMN",
    ),
    setting("use_alignment", "Recover features by alignment, where there is one."),
    links(qvalue_default="0.05 with --align"),
    setting("drop_misaligned", "Leave out confident peak groups that the alignment contradicts."),
)
thresholds = together(
    setting("max_rs_peakgroup_qvalue", "Export peak groups with a q-value under this."),
    setting("max_global_peptide_qvalue", "Keep peptides with a global q-value under this."),
    setting("max_global_protein_qvalue", "Keep proteins with a global q-value under this."),
    setting("peptide", "Use the peptide-level scores, and their filters."),
    setting("protein", "Use the protein-level scores, and their filters."),
    setting("ipf", "With IPF scores: a row for each peptidoform, the best one in extra columns, or neither."),
    setting("ipf_max_peptidoform_pep", "Keep peptidoforms with a PEP under this."),
)
_selection = together(
    _recovery,
    thresholds,
    setting("proteotypic", "Leave out peptides of several proteins (or genes)."),
    setting(
        "label",
        "Keep one isotope label (L, M or H), or two, as in L,M.",
        multiple=True,
        metavar="LABEL",
        show_default=False,
    ),
)
_transition_pep = setting("max_transition_pep", "Where transitions were scored, use those under this PEP.")
_transitions = together(
    setting("transition_quantification", "Add the fragments' columns to a table."), _transition_pep
)
_protein_groups = together(
    setting(
        "protein_groups",
        "Name all of a peptide's proteins, or give it to one group, so that no protein is in two.",
    ),
    setting("group_specific", "With parsimony, quantify a group only by peptides that no other group has."),
)
_correction = setting(
    "correct_interference", "Estimate weak and recovered values from their fragments' pattern."
)
_normalize_on = setting(
    "normalize_on", "A list of the proteins that the normalisation rests on.", metavar="FILE"
)
_downstream_quantities = together(
    _correction,
    setting(
        "normalization",
        "Remove the runs' differences along the gradient.",
        type=click.Choice(["none", "local"]),
    ),
    _normalize_on,
    _transition_pep,
)
_best_peak = setting("best_peak_only", "Keep one peak group for each run and precursor.")
_csv = setting("csv", "Separate with commas, not tabs.")
_design = click.option(
    "--design",
    required=True,
    type=click.Path(path_type=Path, readable=False),
    help="A table of Filename (or Run), Condition and BioReplicate, or an SDRF file.",
)
_groups = setting(
    "design", "A table or SDRF file that gives each run's condition, sample or fraction.", metavar="FILE"
)
_escape = setting("escape_formulas", "Put an apostrophe before text that a spreadsheet would run.")
_resources = together(
    resource_options,
    setting("scheduler", "A Dask scheduler to read split Parquet or several files with.", metavar="ADDRESS"),
)
_output = together(
    click.option("--report", metavar="FILE", help="Also write an HTML page that judges the runs and values."),
    _escape,
    click.option("--summary", metavar="FILE", help="Also save the counts, options and versions as JSON."),
    _resources,
)


def _decoys(**extra: bool) -> Decorator:
    return setting("exclude_decoys", "Leave out decoys.", flag="exclude-decoys", **extra)


table = together(_selection, _groups, _decoys(), _best_peak, _transitions, _csv, _output)
form_2x = together(_selection, _groups, _decoys(default=False), _best_peak, _transitions, _csv, _output)
_quantities = together(
    setting(
        "method",
        "The mean of the top members, MaxLFQ, directLFQ, or a fit that weighs each ion by its noise.",
    ),
    setting("top_n", "How many precursors make a peptide, and peptides a protein or gene."),
    setting("consistent_top", "Rank them by their median over the runs, and not within each run."),
    setting("ions", "What the methods other than topn compare between runs."),
    _correction,
    setting("normalization", "How to make the runs comparable."),
    _normalize_on,
    setting("merge_fractions", "Give each sample of --design one column, the sum of its fractions."),
    setting("min_run_fraction", "Keep rows with a value in at least this share of the runs."),
    _protein_groups,
    setting("peptide_counts", "Add the number of peptides behind each protein or gene."),
    setting("min_peptides", "Keep the proteins or genes with at least this many peptides."),
    setting("gene", "In a gene matrix, use the global gene scores."),
    setting("max_global_gene_qvalue", "In a gene matrix, keep genes with a global q-value under this."),
)
matrix = together(
    setting("level", "What a row is."),
    _quantities,
    click.option(
        "--recovered_out", metavar="FILE", help="Also write the share of each value's features recovered."
    ),
    _selection,
    _groups,
    _decoys(),
    _transitions,
    _csv,
    _output,
)
quant = together(
    input_option,
    click.option("--out", required=True, metavar="FOLDER", help="Where to write. It is made if need be."),
    _groups,
    _quantities,
    _selection,
    _decoys(),
    _transition_pep,
    _escape,
    _resources,
)
msstats = together(_design, _protein_groups, _selection, _decoys(), _downstream_quantities, _csv, _output)
triqler = together(_design, _selection, _downstream_quantities, _output)
