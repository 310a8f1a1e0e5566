from tapwise.paper.report.latex import table_source
from tapwise.paper.shared.tables import Table, number


def test_text_stays_text():
    row = [r"[a]_b & 5% \input{x} --cores", number(-0.25) + "\n± $1"]
    lines = table_source(Table("name", "Caption", "lr", ["A", "B"], [row])).splitlines()
    assert lines[1:5] == [r"\begin{tabular}{lr}", r"\toprule", r"A & B \\", r"\midrule"]
    label, value = lines[5].split(" & ")
    assert label == r"{[}a]\_b \& 5\% \textbackslash{}input\{x\} -{}-cores"
    assert r"\ensuremath{-}0.25\\{\footnotesize \ensuremath{\pm} \$1}" in value


def test_a_table_of_many_paragraphs_may_break_across_pages():
    rows = [["a", "b"]] * 12
    assert "longtable" not in table_source(Table("name", "Caption", "lr", ["A", "B"], rows))
    assert "longtable" in table_source(Table("name", "Caption", "pp", ["A", "B"], rows))
