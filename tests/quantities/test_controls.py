"""`--control`: its terms against a hand-worked trace, its estimates against exact answers, and its guards."""

import math

import numpy as np
import pyarrow as pa
import pytest

import regencli
from regencli.diagnostics.draws import variation_score
from regencli.estimators.controls import Candidate, fit_controls
from regencli.reports import html, markdown
from regencli.reports.methods import methods_text
from regencli.sums.controls import ControlTerms
from tests.control_models import HELD_BACK, MISTAKES, MODELS, lindley, many_servers, one_server
from tests.support import assert_near, codes, refusal, result, saved, small_blocks, table

DRAWS = {"service": 1, "gap": 1.25}


def queue(rows=20_000, seed=0, load=0.8):
    return one_server(np.random.default_rng(seed), rows, load)


def controlled(columns, **options):
    return result(pa.table(columns), **{"control": DRAWS} | options)


def days(runs=200, customers=40, seed=0, speed=1):
    """Many short runs of a queue that starts empty."""
    parts = [queue(customers, (seed, run)) for run in range(runs)]
    for part in parts:
        part["wait"] = lindley(part["service"] / speed, part["gap"])
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {"run": np.repeat(np.arange(runs), customers), **columns}


def test_the_terms_of_a_hand_worked_trace(monkeypatch):
    """The surprises are 1, none, −1 and 2. The standardised predictor is −1, 1, 1, −1."""
    totals, summed = {}, ControlTerms.summed

    def recording(self, window, grid):
        sums = summed(self, window, grid)
        for term, total in zip(self.terms, sums.sum(axis=1), strict=True):
            key = term.family, len(term.predictors)
            totals[key] = totals.get(key, 0) + total
        return sums

    monkeypatch.setattr(ControlTerms, "summed", recording)
    trace = table(run=[1] * 4 + [2] * 4, x=[0, 4, 4, 0] * 2, draw=[3, None, 1, 4] * 2)
    result(trace, reward="x", control="draw=2", method="replications")
    in_each_run = {
        ("textbook", 0): 2,
        ("linear", 1): -1 * 1 + 2 * 1,
        ("paired", 0): 2 * -1,
        ("change", 1): 0,
        ("change", 2): 0,
        ("paired change", 0): 2 - 1,
        ("paired change", 1): -2 - -1,
        ("count", 0): 3,
    }
    assert totals == pytest.approx({key: 2 * total for key, total in in_each_run.items()})


def test_the_estimate_is_the_jackknifed_intercept():
    rng = np.random.default_rng(0)
    terms = rng.normal(size=(2, 32))
    y, ones = 5 + [2, -1] @ terms + 0.1 * rng.normal(size=32), np.ones(32)
    fit = fit_controls(y, ones, ones, terms, np.arange(32), [Candidate(np.array([0, 1]))])
    whole, *others = (
        np.linalg.lstsq(np.c_[ones, terms.T][kept], y[kept])[0][0] for kept in [ones > 0, *~np.eye(32, dtype=bool)]
    )
    pseudo_values = 32 * whole - 31 * np.array(others)
    assert y.mean() + fit.shift == pytest.approx(pseudo_values.mean())
    assert fit.residuals.std_error == pytest.approx(pseudo_values.std(ddof=1) / math.sqrt(32))


@pytest.mark.parametrize(
    "name", ["M/M/1 at 0.8", "P(wait > 10) at 0.8", "Three stations", "Timed M/M/1 at 0.8", "Priority queue"]
)
def test_the_estimate_is_right_and_far_more_precise(name):
    model = (MODELS | HELD_BACK)[name]
    found = result(pa.table(model.simulate(np.random.default_rng(1), 40_000)), control=model.controls, **model.options)
    measure = found.measures[0]
    assert (measure.controls.used, codes(found)) == ("learned", set())
    assert measure.controls.gain > 4
    assert abs(measure.estimate - model.truth) < 4 * measure.std_error


def test_the_uncontrolled_numbers_keep_their_meaning():
    with_controls, plain = controlled(queue()), result(pa.table(queue()), reward="wait").measures[0]
    (measure,) = with_controls.measures
    assert (measure.estimators["uncontrolled"].estimate, measure.estimators["uncontrolled"].ci) == (
        plain.estimate,
        plain.ci,
    )
    assert (measure.tavc, measure.estimators["jackknife"]) == (plain.tavc, plain.estimators["jackknife"])
    assert measure.controls.gain == pytest.approx((plain.std_error / measure.std_error) ** 2)
    assert measure.run_length.half_width < plain.run_length.half_width
    assert f"as precise as a run {measure.controls.gain:.0f} times as long" in " ".join(
        str(regencli.analyze(pa.table(queue()), control=DRAWS)).split()
    )


def test_blocks_and_files_do_not_matter(tmp_path):
    columns = days(runs=3, customers=1500)
    expected = controlled(columns, warmup=0).measures[0]
    for run, rows in pa.table(columns).to_pandas().groupby("run"):
        saved(tmp_path, rows.drop(columns="run").to_csv(index=False), f"{run}.csv")
    with small_blocks(100, head=50_000):
        others = [controlled(columns, warmup=0), result(tmp_path, pool=True, control=DRAWS, warmup=0)]
    for other in others:
        assert (other.measures[0].estimate, *other.measures[0].ci) == pytest.approx(
            (expected.estimate, *expected.ci), rel=1e-4
        )


def test_ratios_shares_and_derived_measures():
    columns = queue(50_000)
    columns["served"] = np.where(columns["wait"] > 0, "late", "at once")
    shares = controlled(columns, shares="served", reward="wait", derive="twice=2*wait").measures
    by_label = {measure.label: measure for measure in shares}
    assert_near(by_label["served@late"], 0.8)
    assert (by_label["twice"].estimate, by_label["twice"].std_error) == pytest.approx(
        (2 * shares[0].estimate, 2 * shares[0].std_error)
    )
    of_those_who_wait = controlled(columns, reward="wait", per="wait > 0").measures[0]
    assert_near(of_those_who_wait, 5)
    assert of_those_who_wait.controls.gain > 5


@pytest.mark.parametrize("options", [{"method": "replications"}, {"outcome": "wait=mean(wait)"}])
def test_runs_that_end_keep_their_transient(options):
    """The mean wait of the first 40 customers is well under the steady state's 4."""
    rng = np.random.default_rng(9)
    path = np.cumsum(rng.exponential(1, (40_000, 39)) - rng.exponential(1.25, (40_000, 39)), axis=1)
    truth = (path - np.minimum.accumulate(path.clip(max=0), axis=1)).sum(axis=1).mean() / 40
    measure = controlled(days(), **options).measures[0]
    assert measure.controls.gain > 1.5
    assert abs(measure.estimate - truth) < 4 * measure.std_error < 0.5


@pytest.mark.parametrize("paired", [False, True])
def test_a_comparison_uses_the_controls(paired):
    slow, fast = queue(40_000), queue(40_000, seed=0 if paired else 1)
    fast["wait"] = lindley(fast["service"] * 0.875, fast["gap"])
    with_controls, plain = (
        regencli.compare(pa.table(slow), pa.table(fast), reward="wait", paired=paired, control=control)
        .results[0]
        .measures[0]
        for control in (DRAWS, {})
    )
    assert abs(with_controls.estimate - (0.7 * 0.875 / 0.3 - 4)) < 4 * with_controls.std_error < 2 * plain.std_error


def test_a_stop_comes_sooner():
    trace = pa.table(queue(400_000))
    rows = [result(trace, reward="wait", precision="5%", stop=True, control=control).rows for control in (DRAWS, {})]
    assert rows[0] < rows[1] / 3


def test_a_wrong_mean_is_not_used():
    found = controlled(queue(), control=["gap=0.8", "service=1"])
    assert "control-mean" in codes(found)
    only_right = controlled(queue(), control="service=1", reward="wait").measures[0]
    assert found.measures[0].std_error > only_right.std_error / 2
    assert abs(found.measures[0].estimate - 4) < 4 * found.measures[0].std_error


def test_a_log_in_the_order_of_departure_gets_the_textbook_terms_unless_it_can_be_sorted():
    columns = many_servers(np.random.default_rng(0), 30_000, 8, 7)
    columns["arrival"] = np.cumsum(columns["gap"])
    order = np.argsort(columns["arrival"] + columns["wait"] + columns["service"])
    logged, draws = pa.table(columns).take(order), {"service": 1, "gap": "1/7"}
    blind = result(logged.drop_columns("arrival"), control=draws)
    assert (blind.measures[0].controls.used, "control-order" in codes(blind)) == ("textbook", True)
    for trace in (logged, logged.drop_columns("arrival").append_column("customer_id", pa.array(order))):
        in_order = result(trace, control=draws, reward="wait")
        assert (in_order.measures[0].controls.used, "control-order" in codes(in_order)) == ("learned", False)


def test_a_queue_that_grows_is_not_controlled():
    found = controlled(queue(load=1.05), control={"service": 1, "gap": "1/1.05"})
    assert (found.measures[0].controls.used, "drift" in codes(found)) == ("none", True)


def test_collinear_useless_and_exact_controls():
    columns = queue() | {"noise": np.random.default_rng(5).normal(size=20_000)}
    twice = controlled(columns, reward="wait", control=["service=1", "2*service=2", "gap=1.25"]).measures[0]
    assert twice.controls.gain > 10
    useless = controlled({name: columns[name] for name in ("wait", "noise")}, control="noise=0").measures[0]
    assert useless.std_error > 0.8 * result(table(wait=columns["wait"])).measures[0].std_error
    exact = controlled(columns, reward="service").measures[0]
    assert (exact.estimate, exact.controls.gain) == (pytest.approx(1), None)


def test_an_error_of_the_tolerance_moves_the_estimate_by_half_its_half_width():
    columns = queue(200_000)
    found = controlled(columns)["wait"]
    service, gap = found.controls.draws
    assert (service.name, service.stated, gap.name, gap.stated) == ("service", 1, "gap", 1.25)
    assert service.observed == pytest.approx(columns["service"].mean())
    assert service.std_error == pytest.approx(columns["service"].std(ddof=1) / math.sqrt(200_000))
    off = controlled(columns, control={"service": 1 + service.tolerance, "gap": 1.25})["wait"]
    assert off.estimate - found.estimate == pytest.approx(np.ptp(found.ci) / 4, rel=0.1)
    # The wait is λs²/(1 − λs), whose slope in s is 24.
    assert np.ptp(found.ci) / 4 / service.tolerance == pytest.approx(24, rel=0.2)


def test_every_report_shows_what_the_headline_rests_on():
    columns = queue()
    columns["<b>*e*"] = columns.pop("service")
    report = regencli.analyze(pa.table(columns), control={"`<b>*e*`": 1, "gap": 1.25})
    low, high = report["wait"].estimators["uncontrolled"].ci
    for text in (str(report), markdown.render(report), html.fragment(report)):
        words = " ".join(text.split())
        assert f"{low:.2f} to {high:.2f}" in words.partition("wait, without controls")[2][:120]
        assert f"{columns['gap'].mean():.4f}" in words
        assert "The trace cannot confirm" in words
    assert "<b>*" not in markdown.render(report) + html.fragment(report)
    assert "1.25 for gap) are exact and constant, which the data cannot confirm" in methods_text(report)


@pytest.mark.parametrize(("errors", "is_wrong"), [(2.9, False), (3.1, True)])
def test_a_mean_is_wrong_from_three_standard_errors(errors, is_wrong):
    columns = queue(5_000)
    stated = columns["gap"].mean() + errors * columns["gap"].std() / math.sqrt(5_000)
    found = controlled(columns, control={"service": 1, "gap": float(stated)})
    assert ("control-mean" in codes(found), found["wait"].controls.draws[1].tolerance is None) == (is_wrong, is_wrong)


def test_the_variation_of_hand_worked_blocks():
    """The two parts have 4 draws each, and the totals 6 and −2. So X = (4² + 4²)/(4·2) = 4, and ν = 1."""
    score = variation_score(np.array([1.0, 5, 0, -2]), np.array([1.0, 3, 0, 4]), 2, 2)
    assert score == pytest.approx((4 ** (1 / 3) - 7 / 9) / math.sqrt(2 / 9))


def test_a_swinging_rate_loses_its_control_unless_the_draw_is_standard():
    columns = MISTAKES["Arrival rate swings by 10%"].simulate(np.random.default_rng(0), 20_000)
    nominal = controlled(columns, reward="wait")
    assert "control-varies" in codes(nominal)
    assert [draws.tolerance is None for draws in nominal["wait"].controls.draws] == [False, True]
    assert not codes(controlled(columns, reward="wait", control={"e_gap": 1, "e_service": 1}))


def test_a_mean_that_changes_alike_within_many_short_runs_is_found():
    columns = days()
    columns["gap"] = columns["gap"] * np.tile(np.repeat([0.85, 1.15], 20), 200)
    assert "control-varies" in codes(controlled(columns, outcome="wait=mean(wait)"))


def test_draws_that_come_in_bursts_do_not_vary():
    columns = queue()
    columns["gap"][(np.arange(20_000) % 5_000 > 1_000) & (np.arange(20_000) % 20 > 0)] = np.nan
    assert not codes(controlled(columns, reward="wait"))


@pytest.mark.parametrize(
    "text", ["service", "service=", "service == 1", "service=gap", "service=1/0", "prev(gap)=1", "2=2"]
)
def test_what_is_no_control_is_refused(text):
    assert "--control" in refusal(regencli.UsageError, pa.table(queue(100)), control=text)


def test_junk_among_the_draws_is_an_error(tmp_path):
    path = saved(tmp_path, "wait,gap\n" + "1,2\n3,\n" * 300 + "2,oops\n")
    assert "line 602" in refusal(regencli.InputError, path, control="gap=2")
