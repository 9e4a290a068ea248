"""Blanks in the columns of a condition, a formula or a weighted mean, on tables whose answers can be counted."""

import numpy as np
import pyarrow as pa
import pytest

import regencli
from tests.support import codes, refusal, result, table

CALLS = 1000


@pytest.fixture
def calls():
    """In random order, 200 calls are lost, 600 wait for 5.5 and 200 for 30.5."""
    waits = np.random.default_rng(0).permutation([np.nan] * 200 + [5.5] * 600 + [30.5] * 200)
    outcomes = np.where(np.isnan(waits), "lost", "answered")
    return pa.table({"call": np.arange(CALLS), "outcome": outcomes, "wait": waits})


def warning(found, code):
    return next(each for each in found.warnings if each.code == code)


@pytest.mark.parametrize(
    "condition", ["wait < 20", "1 < wait < 20", "where(wait < 20, 1, 0)", "(wait < 20) * (outcome == 'answered')"]
)
def test_a_bare_condition_is_a_share_of_the_rows_with_a_value_and_the_warning_gives_that_of_all(calls, condition):
    found = result(calls, observation=f"quick={condition}", warmup=0, method="approximate")
    assert found.measures[0].estimate == pytest.approx(600 / 800)
    assert "0.6 if they count as not meeting it" in warning(found, "missing-values").message


@pytest.mark.parametrize(
    "condition",
    [
        "wait != 'NA' and wait < 20",
        "outcome == 'answered' and wait < 20",
        "not (outcome == 'lost' or wait >= 20)",
        "where(wait == 'NA', 99, wait) < 20",
    ],
)
def test_a_condition_that_passes_over_the_blanks_is_a_share_of_all_rows(calls, condition):
    found = result(calls, observation=["wait", f"quick={condition}"], warmup=0, method="approximate")
    assert [each.estimate for each in found.measures] == pytest.approx([11.75, 600 / CALLS])
    assert "missing-values" not in codes(found)
    for options in ({"derive": f"quick=mean({condition})"}, {"column": f"q={condition}", "observation": "quick=q"}):
        assert result(calls, warmup=0, method="approximate", **options)["quick"].estimate == pytest.approx(600 / CALLS)


@pytest.mark.parametrize("named", [(), "wait", "q=wait != 'NA' and wait < 9"])
def test_a_moment_of_a_bare_condition_is_over_the_rows_with_a_value_and_draws_the_warning(calls, named):
    found = result(calls, observation=named, derive="quick=mean(wait < 20)", warmup=0, method="approximate")
    assert found["quick"].estimate == pytest.approx(600 / 800)
    assert "missing-values" in codes(found)


def test_a_computed_column_is_blank_where_a_blank_leaves_it_undecided(calls):
    columns = ["q=call >= 0 and wait < 20", "kind=where(wait < 20 and call >= 0, 'quick', 'slow')"]
    found = result(calls, column=columns, observation="q", where="kind != ''", warmup=0, method="approximate")
    assert (found.rows, found["q"].estimate) == (800, pytest.approx(600 / 800))


def test_explained_blanks_are_allowed_in_text_however_many_they_are(calls, tmp_path):
    mostly_lost = calls.to_pandas().query("outcome == 'lost' or call % 8 == 0")
    mostly_lost.to_csv(tmp_path / "calls.csv", index=False)
    found = result(tmp_path / "calls.csv", observation="wait", warmup=0, method="approximate")
    assert found["wait"].estimate == pytest.approx(mostly_lost.wait.mean())


@pytest.mark.parametrize(
    "condition", ["call >= 0 and wait < 20", "call < 0 or not wait > 20", "where(wait < 20, call, 0)"]
)
def test_a_condition_that_a_blank_leaves_undecided_is_refused(calls, condition):
    first_lost = int(np.isnan(calls["wait"].to_numpy()).argmax()) + 1
    assert f"row {first_lost}:" in refusal(regencli.InputError, calls, observation=f"quick={condition}")


def test_frequent_blanks_are_not_advised_to_be_gaps_and_draw_a_warning_if_they_are_made_so(calls):
    assert regencli.analyze(calls, calls, reward="wait").results[0].error.options == ("--where", "wait != 'NA'")
    assert "gaps" in warning(result(calls, reward="wait", missing="split"), "missing-values").message


@pytest.fixture
def stops():
    """The mean wait of those who board at each stop, which is blank if none does. More board after a long gap."""
    rng = np.random.default_rng(0)
    gaps = rng.integers(60, 900, 2000)
    boardings = rng.poisson(gaps / 200)
    waits = np.where(boardings > 0, gaps / 120 * rng.uniform(0.8, 1.2, 2000), np.nan)
    return pa.table({"headway_sec": gaps, "boardings": boardings, "avg_wait_min": waits})


def test_the_count_behind_a_column_of_mean_durations_is_pointed_out(stops):
    doubt = warning(result(stops), "maybe-weights")
    assert (doubt.measure, doubt.options) == ("avg_wait_min", ("--weight", "boardings"))


@pytest.mark.parametrize(
    ("formula", "is_mixed"),
    [("mean(avg_wait_min * boardings) / mean(boardings)", True), ("sd(avg_wait_min) / mean(avg_wait_min)", False)],
)
def test_a_formula_of_means_over_different_rows_draws_a_warning(stops, formula, is_mixed):
    found = result(stops, derive=f"x={formula}")
    assert any("different rows" in each.message for each in found.warnings) == is_mixed


def test_a_blank_observation_counts_as_0_in_a_ratio_and_the_warning_gives_the_other_reading(calls):
    rows, options = calls.to_pandas(), {"per": "call + 1", "warmup": 0, "method": "approximate"}
    of_all, of_answered = (each.wait.sum() / (each.call + 1).sum() for each in (rows, rows.dropna()))
    found = result(calls, observation="wait", **options)
    assert found["wait"].estimate == pytest.approx(of_all)
    assert f"{of_answered:.4g}" in warning(found, "missing-values").message
    for more, exact in (
        ({"observation": "w=where(wait != 'NA', wait, 0)"}, of_all),
        ({"observation": "w=wait", "where": "wait != 'NA'"}, of_answered),
    ):
        advised = result(calls, **more, **options)
        assert (advised["w"].estimate, "missing-values" in codes(advised)) == (pytest.approx(exact), False)


def test_a_level_that_is_unknown_is_left_out_of_both_totals_of_a_ratio():
    levels = np.tile([19.0, np.nan, 21.0, 20.0], 100)
    found = result(table(time=np.arange(400), a=levels, b=levels[::-1]), per="dt", warmup=0, method="approximate")
    assert found["a"].estimate == pytest.approx(np.nanmean(levels[:-1]))


def test_a_condition_that_only_some_blanks_leave_undecided_is_a_share_of_the_rows_with_values(calls):
    condition, options = "call > 499 and wait < 20", {"warmup": 0, "method": "approximate"}
    shuffled = calls.to_pandas().sample(frac=1, random_state=0).reset_index(drop=True)
    exact = shuffled.dropna().eval(condition).mean()
    computed = result(shuffled, column=f"q={condition}", observation="q", where="q != 'NA'", **options)
    moment = result(shuffled, derive=f"q=mean({condition})", **options)
    assert (computed["q"].estimate, moment["q"].estimate) == pytest.approx((exact, exact))
    assert "missing-values" in codes(moment)


@pytest.mark.parametrize(("name", "is_doubted"), [("reward", False), ("net_profit", False), ("delay", True)])
def test_a_payoff_of_minus_one_is_no_stand_in(name, is_doubted):
    values = np.random.default_rng(0).choice([-1, 2.5, 5, 7.5], 500)
    assert ("suspect-value" in codes(result(table(**{name: values}), impulse=name))) == is_doubted


def machine():
    """It is busy for 2 hours at a power of 5, then 7, and its job is logged as done on the idle row that follows."""
    columns = {"status": ["busy", "busy", "idle"], "power": [5, 7, np.nan], "done": [0, 0, 1]}
    return table(time=np.arange(301), **{name: np.resize(values, 301) for name, values in columns.items()})


def test_a_count_on_a_row_whose_level_is_blank_still_counts():
    options = {"per": "done", "warmup": 0, "method": "approximate"}
    assert result(machine(), **options)["power"].estimate == pytest.approx(12)
    filled = result(machine(), column="filled=where(power != 'NA', power, 0)", reward="filled", **options)
    assert (filled["filled"].estimate, "missing-values" in codes(filled)) == (pytest.approx(12), False)


@pytest.mark.parametrize("expression", ["where(outcome == 'answered', wait, 0)", "outcome == 'lost' or wait > 20"])
def test_one_stray_blank_does_not_change_what_a_computed_column_means(calls, expression):
    rows, options = calls.to_pandas(), {"column": f"q={expression}", "warmup": 0, "method": "approximate"}
    stray = rows.wait.first_valid_index()
    exact = result(rows.drop(index=stray), observation="q", **options)["q"].estimate
    rows.loc[stray, "wait"] = np.nan
    found = result(rows, observation="q", where="q != 'NA'", **options)
    assert (found.rows, found["q"].estimate) == (CALLS - 1, pytest.approx(exact))
