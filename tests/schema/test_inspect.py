"""`inspect`, and the reading that every result carries."""

import shlex

import numpy as np
import pytest

import regencli
from tests.support import SAMPLES, cli, codes, command_json, result, saved, table, text


def roles(found):
    return {column["name"]: (column["role"], column["source"]) for column in found.reading["columns"]}


def test_each_column_has_a_role_a_source_and_examples(tmp_path):
    path = saved(tmp_path, text("{},{},7,north", "Time (s),state,rep,ward"))
    found = result(path, regencli.inspect, by="ward")
    assert roles(found) == {
        "Time (s)": ("clock", "name"),
        "state": ("state", "name"),
        "rep": ("run", "name"),
        "ward": ("group", "option"),
    }
    assert [column["examples"] for column in found.reading["columns"]][:2] == [["0", "1", "2"], ["2", "0", "1"]]
    assert not found.measures


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.csv")), ids=lambda path: path.name)
def test_the_options_spell_out_the_same_reading(path):
    unasked = regencli.analyze(path).results
    words = result(path, regencli.inspect).reading["options"]
    spelled = command_json("analyze", path, *words)["results"]
    for first, second in zip(unasked, spelled, strict=True):
        expected = {each.label: each.estimators["time_average"].estimate for each in first.measures}
        found = [each["estimators"]["time_average"]["estimate"] for each in second["measures"]]
        assert sorted(found) == pytest.approx(sorted(expected.values()))


def test_the_command_to_paste_keeps_the_options_that_were_given(tmp_path):
    path = saved(tmp_path, text(), "a trace with a long name, which would be wrapped if it were prose.csv")
    words = shlex.split(
        cli("inspect", path, "--where", "time < 12", "--column", "twice=2*state").stdout.splitlines()[-1]
    )
    assert words[:3] == ["regencli", "analyze", str(path)]
    assert {"time < 12", "twice=2*state"} < set(words)
    assert cli(*words[1:]).returncode == 0


def test_only_the_start_is_read():
    states = np.arange(200_000) % 3
    times = np.r_[np.arange(199_999), 0]
    assert regencli.inspect(table(time=times, state=states)).results[0].error is None
    with pytest.raises(regencli.InputError):
        regencli.analyze(table(time=times, state=states))


def test_a_refused_file_still_shows_its_columns_and_analyze_points_here(tmp_path):
    path = saved(tmp_path, text() + "3,1\n4,0\n")
    shown = cli("inspect", path)
    assert shown.returncode == 3
    assert "named like a clock" in shown.stdout
    assert "goes back" in shown.stdout
    assert "regencli inspect" in cli("analyze", path).stderr
    assert "named like a clock" in cli("inspect", path, "--reward", "typo").stdout


def test_a_folder_gives_a_result_per_trace_with_its_doubts(tmp_path):
    saved(tmp_path, text(), "a.csv")
    saved(tmp_path, text(header="when,state"), "b.csv")
    first, second = regencli.inspect(tmp_path).results
    assert (codes(first), codes(second)) == (set(), {"unused-clock"})


def test_gaps_in_a_column_that_is_left_out_draw_no_warning():
    rng = np.random.default_rng(0)
    arrival = np.cumsum(rng.exponential(1, 500))
    arrival[3] = np.nan
    found = result(table(arrival=arrival, wait=rng.exponential(1, 500)))
    assert [each.name for each in found.measures] == ["wait"]
    assert "missing-values" not in codes(found)


def test_a_doubt_says_how_its_first_number_was_formed():
    found = result(table(state=np.arange(500.0) + np.arange(500) % 2 / 2))
    message = next(each.message for each in found.warnings if each.code == "maybe-counter")
    assert "Per row it is 249.8, as it was read, with the warm-up left in" in message


def test_a_long_list_of_columns_left_out_is_cut_short():
    noise = {f"sensor_{k}": values for k, values in enumerate(np.random.default_rng(1).random((50, 500)))}

    def note_on(columns):
        (note,) = (note for note in result(columns, reward="sensor_0").notes if note.startswith("Not measured"))
        return note

    long, short = note_on(noise), note_on(dict(list(noise.items())[:7]))
    assert "'sensor_3' and 46 more" in long and "regencli inspect" in long and len(long) < 240
    assert "'sensor_6'" in short and "inspect" not in short
