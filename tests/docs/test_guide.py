"""The commands of "Your own city", on its own sample files."""

from pathlib import Path

from tests.docs.test_docs import ROOT, blocks, commands
from tests.importers import towns
from tests.importers.test_street_importers import CAR_PARKS


def test_the_commands_of_the_guide(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    Path("town.osm").write_text(towns.osm_text(towns.square({"parking:both": "lane"}), CAR_PARKS))
    towns.write_json(Path("curb.json"), towns.curblr_feed())
    for file, _, text in blocks(ROOT / "docs/your-own-city.md"):
        if file:
            with Path(file).open("a", encoding="utf-8") as saved:
                saved.write(text.replace("24.9402,60.1712", "0,0"))
        for words in commands(text):
            assert (done := cli(*words[1:])).exit_code == 0, (words, done.output)
    assert "Station garage closed" in Path("closed/report.html").read_text(encoding="utf-8")
