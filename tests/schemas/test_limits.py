from schemas import limits


def test_the_docs_state_every_limit(root):
    page = (root / "docs/limits.md").read_text("utf-8")
    values = {name: value for name, value in vars(limits).items() if name.isupper()}
    assert values
    assert [name for name, value in values.items() if f"| {value:,} " not in page] == []
