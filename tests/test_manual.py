"""The code that a new user meets first runs as it is printed."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.parametrize("page", ["README.md", "docs/start.md"])
def test_the_code_runs_and_prints_what_the_page_says(page, tmp_path, monkeypatch, capsys):
    text = (ROOT / page).read_text()
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    claim = r"was ([\d.]+)% of GDP (?:in \d+ )?\(90% credible interval ([\d.]+) to ([\d.]+)\)"
    stated, printed = (
        re.findall(claim, " ".join(t.split())) for t in (text, capsys.readouterr().out)
    )
    assert len(stated) == len(printed) > 0
    for ours, theirs in zip(stated, printed, strict=True):
        assert list(map(float, ours)) == pytest.approx(list(map(float, theirs)), abs=0.4)
    for name in re.findall(r'(?:savefig|report|write_table)\([^"]*"(.*?)"', text):
        assert (tmp_path / name).stat().st_size > 1000
