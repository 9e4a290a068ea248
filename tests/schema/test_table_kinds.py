"""What a row is decides how all the columns count, and a key that repeats is reported."""

import numpy as np
import pandas as pd
import pytest

import regencli
from tests.schema.kinds import customers, queue, starts
from tests.support import codes, refusal, result, saved, small_blocks


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def plain(found):
    """Each measure's average over the whole trace."""
    return {each.label: each.estimators["time_average"].estimate for each in found.measures}


def packets(rng, rows=1500, lost_as=np.nan):
    """Packets are lost in bursts of short gaps, so their share of the time is a tenth of their share of the rows."""
    is_lost = rng.random(rows) < 0.1
    gaps = rng.exponential(np.where(is_lost, 0.1, 1))
    delays = np.where(is_lost, lost_as, rng.exponential(5, rows))
    return pd.DataFrame(
        {"t": starts(gaps), "seq": range(rows), "status": np.where(is_lost, "DROP", "OK"), "delay": delays}
    )


@pytest.mark.parametrize("options", [{}, {"shares": "status"}, {"stop": True, "precision": "0.01%"}])
@pytest.mark.parametrize("columns", [["t", "seq", "status", "delay"], ["t", "status", "delay"], ["t", "seq", "status"]])
def test_a_packets_label_counts_by_row(rng, columns, options):
    log = packets(rng, lost_as=-1)[columns]
    assert plain(result(log, **options))["status@DROP"] == pytest.approx((log.status == "DROP").mean())


def test_naming_an_observation_makes_the_other_columns_count_by_row(rng):
    log = packets(rng, lost_as=0).rename(columns={"delay": "size"}).drop(columns="seq")
    found = plain(result(log, observation="size", all=True))
    assert found["status@DROP"] == pytest.approx((log.status == "DROP").mean())


def test_bare_labels_that_are_drawn_afresh_raise_a_doubt(rng):
    log = packets(rng)[["t", "status"]]
    (warning,) = result(log).warnings
    assert (warning.code, warning.options) == ("maybe-observations", ("--discrete",))


def test_a_condition_on_packets_that_is_given_as_a_level_raises_a_doubt(rng):
    assert "maybe-observations" in codes(result(packets(rng), reward="loss=status == 'DROP'"))


def test_states_with_their_holding_times_count_over_time():
    holds = np.random.default_rng(1).exponential([9, 1] * 400)
    log = pd.DataFrame({"time": starts(holds), "status": ["up", "down"] * 400, "duration": holds})
    assert plain(result(log))["status@up"] == pytest.approx(holds[::2].sum() / holds[:-1].sum())


def test_requests_that_are_sorted_on_advice_count_by_row(rng):
    sizes = rng.gamma(2, 1, 900)
    began = starts(rng.exponential(1 / (0.2 + sizes)))
    log = pd.DataFrame({"time": began, "ms": sizes}).iloc[np.argsort(began + sizes)]
    assert "--sort" in refusal(regencli.InputError, log)
    assert plain(result(log, sort="time"))["ms"] == pytest.approx(sizes.mean())


@pytest.mark.parametrize("options", [{}, {"observation": "delay"}, {"observation": "delay=delay * 1"}])
def test_blanks_that_a_label_explains_get_only_a_note(rng, options):
    log = packets(rng)
    with small_blocks(100):
        found = result(log, **options)
    assert plain(found)["delay"] == pytest.approx(log.delay.mean())
    assert not codes(found)
    counts = f"{log.delay.isna().sum()} rows of the {len(log):,} read"
    assert any(f"{counts}: those on which 'status' is 'DROP'" in note for note in found.notes)


def test_one_blank_that_no_label_explains_is_still_reported(rng):
    log = packets(rng)
    log.loc[log.index[log.status == "OK"][1000], "delay"] = np.nan
    with small_blocks(100):
        assert codes(result(log)) == {"missing-values"}
        assert "the value is missing" in refusal(regencli.InputError, log, observation="delay")


def test_an_observation_that_chooses_by_a_label_skips_no_rows(rng):
    trace = packets(rng)
    (paid,) = result(trace, observation="paid=where(status == 'OK', delay, 0)").measures
    assert paid.estimators["time_average"].estimate == pytest.approx(trace["delay"].sum() / len(trace))


def visits(rng):
    arrivals, waits = customers(rng)
    return pd.DataFrame(
        {"arrival": arrivals, "start": arrivals + waits, "end": arrivals + waits + rng.gamma(2, 1, 900)}
    )


@pytest.mark.parametrize("as_dates", [False, True])
def test_starts_and_ends_give_durations(rng, as_dates):
    log = visits(rng)
    right = {
        f"{a}_to_{b}": (log[b] - log[a]).mean() for a, b in [("arrival", "start"), ("arrival", "end"), ("start", "end")]
    }
    if as_dates:
        log = log.apply(lambda seconds: pd.to_datetime(seconds + 1.7e9, unit="s"))
    assert plain(result(log.sort_values("end"))) == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize("not_yet", [np.nan, 0, -1])
def test_ends_that_have_not_come_are_left_out_with_a_warning(rng, not_yet):
    log = visits(rng)[["arrival", "end"]]
    right = (log.end - log.arrival)[:-12].mean()
    log.loc[888:, "end"] = not_yet
    found = result(log)
    assert plain(found) == pytest.approx({"arrival_to_end": right})
    assert "unfinished" in codes(found)


def test_windows_and_running_totals_give_no_duration(rng):
    came = rng.poisson(3, 500).cumsum()
    log = pd.DataFrame({"begin": np.arange(500), "end": np.arange(500) + 1, "arrivals": came, "departures": came + 2})
    assert set(plain(result(log))) == {"arrivals", "departures"}


@pytest.mark.parametrize(("runs", "rows_per_run"), [(30, 1), (500, 1), (5, 20), (5, 200)])
def test_run_labels_that_start_again_are_reported(rng, runs, rows_per_run):
    labels = np.repeat(np.arange(runs), rows_per_run)
    settings = [pd.DataFrame({"run": labels, "wait": rng.normal(mean, 1, len(labels))}) for mean in (3, 6, 15)]
    assert "mixed-series" in codes(result(pd.concat(settings, ignore_index=True)))


def test_runs_that_take_turns_are_not(rng):
    assert not codes(result(pd.DataFrame({"run": list(range(10)) * 100, "wait": rng.normal(3, 1, 1000)})))


@pytest.mark.parametrize("detectors", [3, 50])
def test_windows_that_repeat_under_a_numeric_id_are_told_apart(rng, detectors):
    begin, ids = np.divmod(np.arange(60 * detectors), detectors)
    log = pd.DataFrame({"begin": begin * 30, "end": begin * 30 + 30, "id": ids, "speed": rng.normal(10 + ids % 2, 1)})
    assert result(log).warnings[0].options == ("--by", "id")


@pytest.mark.parametrize(
    "settings",
    [
        {"load": np.linspace(0.1, 0.9, 9)},
        {"load": 1 - 0.5 ** np.arange(1, 9)},
        {"run": range(9), "load": np.linspace(0.1, 0.9, 9)},
        {"servers": np.repeat([1, 2, 3], 4), "load": [0.5, 0.6, 0.7, 0.8] * 3},
    ],
)
def test_a_row_for_each_setting_is_reported_and_gives_no_rates(settings):
    sweep = pd.DataFrame(settings)
    sweep["served"] = (1000 * sweep.load).round()
    sweep["wait"] = sweep.load / (1 - sweep.load)
    found = result(sweep)
    assert "a row for each setting" in found.warnings[0].message
    assert not [each for each in found.warnings if each.options]
    assert plain(found)["served"] == pytest.approx(sweep.served.mean())


def test_a_count_beside_means_is_found_whatever_its_name(rng):
    requests = rng.choice([20, 200], 600, p=[0.8, 0.2])
    log = pd.DataFrame({"time": np.arange(600), "requests": requests, "avg_latency": rng.normal(requests / 4, 1)})
    log["p99"] = 3 * log.avg_latency
    found = result(log)
    assert found.warnings[0].options == ("--weight", "requests")
    assert any("'p99', is not a percentile" in note for note in found.notes)


@pytest.mark.parametrize("seed", range(5))
def test_a_running_mean_is_reported_and_its_values_are_not(seed):
    waits = customers(np.random.default_rng(seed))[1]
    found = result(pd.DataFrame({"mean_of_one": waits, "avg": waits.cumsum() / np.arange(1, len(waits) + 1)}))
    assert [each.measure for each in found.warnings if each.code == "running-mean"] == ["avg"]


@pytest.mark.parametrize("name", ["level", "total_stock"])
def test_a_ramp_to_a_plateau_is_a_level(rng, name):
    ramp = np.append(rng.exponential(1, 750), np.zeros(250)).cumsum()
    assert (
        result(pd.DataFrame({"time": np.arange(1000), name: ramp, "x": rng.random(1000)})).measures[0].kind == "level"
    )


def test_a_magnetisation_is_a_level(rng):
    length, holds = queue(rng, rows=5000)
    assert not codes(result(pd.DataFrame({"time": starts(holds), "m": (1 - length / 32).round(4)}))) & {
        "maybe-observations"
    }


def test_an_order_that_is_an_amount_is_measured(rng):
    orders = rng.choice([0, 0, 0, 7, 8, 9], 600)
    found = result(pd.DataFrame({"period": range(600), "order": orders, "cost": rng.random(600)}))
    assert plain(found)["order"] == pytest.approx(orders.mean())


def test_a_blank_column_labels_no_runs(tmp_path):
    rows = "".join(f"{wait},\n" for wait in [1, 2, 6] * 100)
    assert plain(result(saved(tmp_path, f"wait,run_number\n{rows}"))) == pytest.approx({"wait": 3})


@pytest.mark.parametrize("order", [["time", "n"], ["n", "time"], ["row", "time", "n"]])
def test_a_clock_is_found_without_a_header(rng, tmp_path, order):
    length, holds = queue(rng)
    log = pd.DataFrame({"row": range(len(length)), "time": starts(holds), "n": length})[order]
    found = result(saved(tmp_path, log.to_csv(index=False, header=False)))
    assert list(plain(found).values()) == pytest.approx([np.average(length[:-1], weights=holds[:-1])])
    assert any(f"'#{order.index('time') + 1}' was taken for the clock" in note for note in found.notes)


@pytest.mark.parametrize("header", [True, False])
def test_starts_and_ends_are_found_in_any_order_of_rows(rng, tmp_path, header):
    log = visits(rng).sample(frac=1, random_state=1)
    found = result(saved(tmp_path, log.to_csv(index=False, header=header)))
    assert sorted(plain(found).values()) == pytest.approx(
        sorted([(log.start - log.arrival).mean(), (log.end - log.start).mean(), (log.end - log.arrival).mean()])
    )


def test_the_arrivals_of_customers_are_no_unused_clock(rng):
    arrivals, waits = customers(rng)
    run = pd.DataFrame({"patient_id": range(300), "arrival_time": arrivals[:300], "q": waits[:300]})
    assert "unused-clock" not in codes(result(pd.concat([run.assign(run=0), run.assign(run=1, q=waits[300:600])])))


def test_the_steps_that_each_run_took_are_a_result(rng):
    steps = np.sort(rng.integers(100, 900, 50))
    assert plain(result(pd.DataFrame({"run": range(50), "ticks": steps}))) == pytest.approx({"ticks": steps.mean()})


def test_a_wait_and_the_stay_that_includes_it_are_no_start_and_end(rng):
    waits = 10 * customers(rng)[1]
    assert set(plain(result(pd.DataFrame({"t_q": waits, "t_sys": waits + rng.random(900)})))) == {"t_q", "t_sys"}


def test_a_setting_is_noticed_when_labels_come_back_with_a_new_clock(rng):
    load, run, time = np.indices((2, 4, 20)).reshape(3, -1)
    log = pd.DataFrame({"run": run, "load": load + 0.5, "time": time, "x": rng.random(160)})
    assert result(log, split_on_reset=True).warnings[0].options == ("--by", "load")


def test_a_vector_of_delays_that_is_weighted_by_time_raises_a_doubt(rng, tmp_path):
    log = packets(rng, lost_as=0)
    records = "".join(f"0\t{row}\t{t}\t{delay}\n" for row, (t, delay) in enumerate(zip(log.t, log.delay, strict=True)))
    path = saved(tmp_path, f"version 3\nrun a\nvector 0 Net.sink Delay ETV\n{records}", "a.vec")
    assert "maybe-observations" in codes(result(path))


def test_delays_that_are_written_with_their_unit_still_show_packets(rng):
    log = packets(rng, lost_as=0).drop(columns="seq")
    found = result(log.assign(delay=log.delay.map("{:.3f} ms".format)))
    assert plain(found)["status@DROP"] == pytest.approx((log.status == "DROP").mean())


def test_labels_that_come_in_bursts_raise_a_doubt_too(rng):
    is_lost = np.repeat(rng.random(600) < 0.2, 5)
    log = pd.DataFrame({"t": starts(rng.exponential(np.where(is_lost, 0.1, 1))), "lost": is_lost * 1})
    assert "maybe-observations" in codes(result(log))


def test_hours_with_fractions_are_a_clock(rng):
    length, holds = queue(rng)
    found = result(pd.DataFrame({"hour": starts(holds), "n": length}))
    assert plain(found)["n"] == pytest.approx(np.average(length[:-1], weights=holds[:-1]))


def test_a_row_for_each_trial_is_a_table_of_runs(rng):
    found = result(pd.DataFrame({"trial": range(300), "x": rng.random(300)}))
    assert (found.method, found.runs) == ("replications", 300)


def test_a_column_with_a_handful_of_values_gets_a_warning(rng):
    rare = np.where(np.arange(300) % 43 == 5, rng.exponential(100, 300), np.nan)
    found = result(pd.DataFrame({"ruined": np.isfinite(rare) * 1, "year": rare}))
    assert ("few-cycles", "year") in {(each.code, each.measure) for each in found.warnings}


def test_a_power_that_each_mode_fixes_is_a_level(rng):
    mode = np.arange(900) % 3
    log = pd.DataFrame({"time": starts(rng.exponential(1 + 5 * mode)), "kw": mode + 0.5})
    assert "maybe-observations" not in codes(result(log))


def test_groups_with_decimal_commas_are_numbers(rng, tmp_path):
    log = pd.DataFrame({"rate": [0.05, 0.2, 0.5] * 50, "count": rng.integers(0, 9, 150)})
    path = saved(tmp_path, log.to_csv(index=False, sep=";", decimal=","))
    report = regencli.analyze(path, by="rate", where="rate != 0.2")
    assert [each.parameters for each in report.results] == [{"rate": 0.05}, {"rate": 0.5}]


def test_a_duration_can_be_used_by_the_name_under_which_it_was_measured(rng):
    arrived = rng.exponential(60, 500).cumsum()
    stays = rng.exponential(30, 500)
    found = result({"arrived": arrived, "departed": arrived + stays}, observation="hours=arrived_to_departed / 60")
    assert found["hours"].estimators["time_average"].estimate == pytest.approx(stays.mean() / 60)


def test_a_date_in_short_columns_labels_no_series_and_is_no_measure(rng):
    days = pd.date_range("1921-01-01", periods=2000)
    found = result({"YR": days.year, "MO": days.month, "DY": days.day, "flow": rng.exponential(5, 2000)})
    assert ([each.name for each in found.measures], codes(found)) == (["flow"], set())


def test_a_column_called_ts_is_no_running_total(rng):
    found = result({"ts": 1.7e9 + rng.exponential(0.002, 500).cumsum(), "latency_ms": rng.exponential(3, 500)})
    assert [each.name for each in found.measures] == ["latency_ms"]
