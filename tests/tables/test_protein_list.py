import pytest

from pyprophet_alignexport.core.errors import InputError
from pyprophet_alignexport.tables.protein_list import match_proteins, read_protein_list

NAMES = ["sp|P02769|ALBU_BOVIN", "P2", "0042"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "form",
    [
        "{}\n{}\n{}",
        " {} \r\n\r\n{}\r\n{}\r\nP2\r\n",
        "# spiked in\n{}\n{}\nNA\n{}\n",
        "ProteinName\n{}\n{};{}\n",
        "My standards\n\nProteins\n{}\n{}\n{}\n",
        '"x"\n"{}"\n"{}"\n"{}"\n',
        '"","x"\n"1","{}"\n"2","{}"\n"3","{}"\n',
        "{}, {}, {}\n",
        'Gene;Protein.Group;Amount\nALB;{};0,5\nB;"{};{}";1\n',
        "Entry Name\tEntry\nA\t{}\nB\t{}\nC\t{}\n",
        "{}\talbumin\n{}\tsecond\n{}\tthird\n",
        ">{} Albumin; OS=Bos taurus, cow\nMKWV\nTFIS\n>{}\nMK\n> {} last\nMK\n",
    ],
)
def test_a_list_as_people_save_it(tmp_path, form, encoding):
    (tmp_path / "list").write_bytes(form.format(*NAMES).encode(encoding))
    assert read_protein_list(tmp_path / "list") == NAMES


@pytest.mark.parametrize("text", ["", "\n\n", "Protein\n", "# nothing\n"])
def test_an_empty_list_is_refused(tmp_path, text):
    (tmp_path / "list").write_text(text)
    with pytest.raises(InputError, match="names no proteins"):
        read_protein_list(tmp_path / "list")


def test_a_protein_called_x_is_no_header(tmp_path):
    (tmp_path / "list").write_text("A\nX\nsp|P1|X\n")
    assert read_protein_list(tmp_path / "list") == ["A", "X", "sp|P1|X"]


def test_a_protein_is_found_by_its_accession_or_entry_name():
    library = ["sp|P1|A_HUMAN;sp|P2|B_HUMAN", "P3", "P33", "1/P4", "DECOY_sp|P1|A_HUMAN"]
    match = match_proteins(["p1", "B_HUMAN", "sp|P3|C_HUMAN Actin", "P4 Myosin", "P", "HUMAN"], library)
    assert match.proteins == ["1/P4", "P3", "sp|P1|A_HUMAN", "sp|P2|B_HUMAN"]
    assert match.unmatched == ["P", "HUMAN"]
