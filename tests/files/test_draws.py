"""Draws as samplers write them: what is read, what is skipped and said, and what is refused."""

import contextlib
import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import Console
from scipy.stats import norm
from support import ROOT, assert_routes_agree, estimate, metrics, study, typed

from trialopt import Scenario, StudyError, StudyWarning, load_result, load_study, plots, write_report
from trialopt.files import samplers
from trialopt.report import figures, terminal, text_tables

TRADITIONAL = {"type": "traditional"}
ONE = {"full": [0.25, 0.5]}
STAN = """# method = sample (Default)
#   sample
#     num_warmup = 3
#     save_warmup = true
#     thin = 2
lp__,accept_stat__,theta.1,theta.2
-80,0.1,-3,-4
-20,0.7,-1,-2
# Adaptation terminated
# Step size = 0.9
# 1.1, 0.8
-4,0.9,0.25,0.1
-5,0.8,0.5,0.2
#
#  Elapsed Time: 0.01 seconds (Warm-up)
"""
ARVIZ = """,chain,draw,"('posterior', 'theta[0]', 'low')","('posterior', 'theta[1]', 'high')",\
"('log_likelihood', 'y[0]', np.int64(0))","('sample_stats', 'diverging')"
0,0,0,0.25,0.1,-3.5,False
1,0,1,0.5,0.2,-3.1,True
"""
CODA = {"index.txt": "d 1 2\ndeviance 3 4\n", "chain.txt": "101  0.25\n102  0.5\n101  88.1\n102  90.3\n"}


def loaded(endpoint="normal", design=TRADITIONAL, **scenario):
    return study(design, 0, endpoint, scenarios__s=scenario, compute__n_sims=200)


def read(text, **keys):
    Path("draws.csv").write_text(text, encoding="utf-8")
    return from_files("draws.csv", **keys)


def from_files(files, **keys):
    tables = {
        "trial": {"n_per_arm": 100},
        "scenarios": {"s": {"draws": files, **keys}},
        "designs": {"d": {"type": "treatment_selection", "selection_at": 0.5}},
    }
    try:
        return load_study(tables).to_dict()["scenarios"]["s"]["draws"]
    except StudyError as error:
        if not error.key.startswith("designs"):
            raise
    return loaded(draws=files, **keys).to_dict()["scenarios"]["s"]["draws"]


@pytest.mark.parametrize(
    "text",
    [
        '"","x"\n"1",0.25\n"2",0.5\n',
        '"";"x"\n"1";0,25\n"2";0,5\n',
        '"x"\n"1" 0.25\n"2" 0.5\n',
        '"x"\n"1",0.25\n"2",0.5\n',
        '"","X","x"\n"1",1,0.25\n"2",2,0.5\n',
        "log HR\n0.25\n0.5\n",
        "delta\n25%\n50%\n",
    ],
)
def test_one_column(text):
    assert read(text) == ONE


@pytest.mark.parametrize(
    ("text", "skipped"),
    [
        ("d,deviance\n0.25,210.5\n0.5,208.1\n", "'deviance'"),
        ("Iteration,d,LogPrior,LogLike,LogPost\n1001,0.25,-1,-9,-10\n1002,0.5,-1,-8,-9\n", "'LogPost'"),
        ("b_trt,lprior,lp__,.chain,.iteration,.draw\n0.25,-2,-9,1,1,1\n0.5,-2,-8,1,2,2\n", "'lprior'"),
        ("chain,draw,d,lp,diverging\n0,0,0.25,-9,False\n1,0,0.5,-8,False\n", "'lp', 'diverging'"),
        ("Phase II\nd\n0.25\n0.5\n", "above the header in line 2"),
        ("# method = variational\nlp__,log_p__,d\n0,0,0.4\n0,-3,0.25\n0,-4,0.5\n", "the mean of Stan's"),
    ],
)
def test_what_is_skipped_is_named(text, skipped):
    with pytest.warns(StudyWarning, match=skipped):
        assert read(text) == ONE


def test_repeats_that_may_be_chains_or_variables():
    with pytest.warns(StudyWarning, match="Pooled the values of 'run' as chains"):
        read("iter,run,d\n1,a,0.1\n2,a,0.2\n1,b,0.3\n2,b,0.4\n", columns={"full": "d"})


def test_row_numbers_under_any_name():
    assert read("sim,d\n" + "".join(f"{row},0.5\n" for row in range(1, 7))) == {"full": [0.5] * 6}


@pytest.mark.parametrize("text", [STAN, STAN.replace("# Adaptation terminated\n", "")])
def test_stan_warm_up(text):
    with pytest.warns(StudyWarning, match=r"warm-up \(2 of 4 rows\)"):
        assert read(text, columns={"full": "theta[1]"}) == ONE
    assert read(text + text, columns={"full": "theta[2]"}) == {"full": [0.1, 0.2] * 2}


def test_one_file_for_each_chain():
    Path("1.csv").write_text(STAN)
    Path("2.csv").write_text(STAN.replace("0.25", "0.75"))
    assert from_files(["1.csv", "2.csv"]) == {"theta.1": [0.25, 0.5, 0.75, 0.5], "theta.2": [0.1, 0.2] * 2}
    Path("2.csv").write_text(STAN.replace("theta.2", "sigma"))
    with pytest.raises(StudyError, match=r"2\.csv.*chains of one fit"):
        from_files(["1.csv", "2.csv"])
    with pytest.raises(StudyError, match="names a file twice"):
        from_files(["1.csv", "1.csv"])


def test_arviz():
    assert read(ARVIZ) == {"theta[0]": [0.25, 0.5], "theta[1]": [0.1, 0.2]}
    for name in ("theta[0]", "theta[low]", "('posterior', 'theta[0]', 'low')"):
        assert read(ARVIZ, columns={"full": name}) == ONE


@pytest.mark.parametrize(
    "text",
    [
        ',{}\n"(0, 0)",{}\n"(1, 0)",{}\n',
        'sample,chain,draw,{}\n"(0, 0)",0,0,{}\n"(1, 0)",1,0,{}\n',
        'label,{}\nvariable,theta,theta\narm,low,high\n"(0, 0)",{}\n"(1, 0)",{}\n',
        'label,,,{}\nvariable,,,theta,theta\narm,,,low,high\nsample,chain,draw,,\n"(0, 0)",0,0,{}\n'
        '"(1, 0)",1,0,{}\n',
    ],
    ids=["plain", "row", "column", "both"],
)
def test_arviz_1_with_each_kind_of_multiindex(text):
    text = text.format("theta[low],theta[high]", "0.25,0.1", "0.5,0.2")
    assert read(text) == {"theta[low]": [0.25, 0.5], "theta[high]": [0.1, 0.2]}
    assert read(text, columns={"full": "theta[low]"}) == ONE


BY_VARIABLE = '\n"1",88,89,0.1,0.3,0.5,0.7\n"2",90,91,0.2,0.4,0.6,0.8\n'
BY_CHAIN = '\n"1",88,0.1,0.5,89,0.3,0.7\n"2",90,0.2,0.6,91,0.4,0.8\n'
FIRST, SECOND = [0.1, 0.2, 0.3, 0.4], [0.5, 0.6, 0.7, 0.8]


@pytest.mark.parametrize(
    "text",
    [
        ",1.deviance,2.deviance,1.d[1],2.d[1],1.d[2],2.d[2]" + BY_VARIABLE,
        ",X1.deviance,X2.deviance,X1.d.1.,X2.d.1.,X1.d.2.,X2.d.2." + BY_VARIABLE,
        ",chain:1.lp__,chain:2.lp__,chain:1.d[1],chain:2.d[1],chain:1.d[2],chain:2.d[2]" + BY_VARIABLE,
        ",chain.1.lp__,chain.2.lp__,chain.1.d.1.,chain.2.d.1.,chain.1.d.2.,chain.2.d.2." + BY_VARIABLE,
        ",X1.lp__,X1.d.1.,X1.d.2.,X3.lp__,X3.d.1.,X3.d.2." + BY_CHAIN,
        ",deviance.1,d[1].1,d[2].1,deviance.2,d[1].2,d[2].2" + BY_CHAIN,
        ",deviance.1,d.1..1,d.2..1,deviance.2,d.1..2,d.2..2" + BY_CHAIN,
        ",deviance,d.1.,d.2.,deviance.1,d.1..1,d.2..1" + BY_CHAIN,
    ],
)
def test_chains_side_by_side_are_pooled(text):
    with pytest.warns(StudyWarning, match="Pooled 2 chains.*skipped '(deviance|lp__)'"):
        assert read(text) == {"d[1]": FIRST, "d[2]": SECOND}
    assert read(text, columns={"a": "d[2]", "b": "d.1"}) == {"a": SECOND, "b": FIRST}


def test_names_say_whether_columns_are_chains():
    text = "X1.subgroup,X2.subgroup,X1.complement,X2.complement\n0.1,0.3,0.5,0.7\n0.2,0.4,0.6,0.8\n"
    assert read(text, columns={"full": "X2.subgroup"}) == {"full": [0.3, 0.4]}
    assert read(text, columns={"full": "complement"}) == {"full": SECOND}
    by_group = study(TRADITIONAL, (0, 0), scenarios__s={"draws": "draws.csv"})
    assert by_group.to_dict()["scenarios"]["s"]["draws"] == {"subgroup": FIRST, "complement": SECOND}
    with pytest.raises(StudyError, match="has no column 'theta'"):
        read("theta.1,theta.2\n0.1,0.2\n", columns={"full": "theta"})


def test_chains_of_one_variable_or_with_weights():
    assert read("chain:1,chain:2\n0.25,0.5\n") == ONE
    assert read("X1.deviance,X1.d\n88,0.25\n89,0.5\n") == ONE
    weighted = read("X1.d,X2.d,X1..log_weight,X2..log_weight\n0.25,0.5,-1,-2\n9,9,-Inf,-Inf\n")
    assert weighted == ONE | {".log_weight": [-1, -2]}


@pytest.mark.parametrize(
    "header",
    [
        "1.5mg,2.5mg",
        "X1.5mg,X2.5mg",
        "1.low,2.high",
        "dose0.5,dose1.5",
        "theta.1,theta.2",
        "a.1,a.2,b.1,b.2",
        "b.1.1,b.2.1,b.1.2,b.2.2",
        "5%,10%",
        "lower,upper",
        "min,median,max",
    ],
)
def test_arms_that_only_resemble_chains_or_statistics(header):
    names = header.split(",")
    assert read(f"{header}\n{','.join(['0.5'] * len(names))}\n") == {name: [0.5] for name in names}


SUMMARIES = {
    "coda": '"","Mean","SD","Naive SE","Time-series SE"\n"d",0.3,0.2,0.01,0.01\n"e",0.1,0.2,0.01,0.01\n',
    "coda quantiles": '"","2.5%","50%","97.5%"\n"d",0.1,0.3,0.5\n"e",0.1,0.2,0.3\n',
    "coda printed": "Iterations = 1:1000\nNumber of chains = 2\n\n1. Mean and standard deviation:\n\n"
    "  Mean  SD Naive SE Time-series SE\nd  0.3 0.2     0.01           0.01\n",
    "posterior": '"","variable","mean","median","sd","q5","rhat"\n"1","d",0.3,0.3,0.2,0.1,1\n',
    "posterior, two columns": "variable,mean\nd,0.3\ne,0.1\n",
    "stansummary": 'name,Mean,MCSE,StdDev,N_Eff,R_hat\n"lp__",-7,0.1,0.7,900,1\n"d",0.3,0,0.2,950,1\n',
    "stansummary printed": "Model: fit\n2 chains: each with iter=(100,100,100); thin=(1,1,1)\n\n"
    "     Mean MCSE StdDev R_hat\nlp__   -7  0.1    0.7     1\nd     0.3    0    0.2     1\n",
    "arviz": ",mean,sd,eti89_lb,eti89_ub\nd,0.3,0.2,0,0.6\ne,0.1,0.2,-0.2,0.4\n",
    "jags": '"mean" "sd" "2.5%" "97.5%"\n"d" 0.3 0.2 -0.1 0.7\n"e" 0.1 0.2 -0.3 0.5\n',
    "bugs": "\tnode\tmean\tsd\tMC error\t2.5%\tstart\tsample\n\td\t0.3\t0.2\t0.01\t-0.1\t1001\t9000\n",
    "sas": "Parameter,N,Mean,StdDev,HPDLower,HPDUpper\nd,1000,0.3,0.2,-0.1,0.7\ne,1000,0.1,0.2,-0.3,0.5\n",
    "decimal commas": '"";"Mean";"SD"\n"d";0,3;0,2\n"e";0,1;0,2\n',
    "no row names": "Mean,SD\n0.3,0.2\n0.1,0.2\n",
    "means alone": '"","x"\n"d[1]",0.3\n"d[2]",0.1\n',
}


@pytest.mark.parametrize("source", SUMMARIES)
@pytest.mark.parametrize("keys", [{}, {"columns": {"full": "d"}}, {"columns": {"full": "mean"}}])
def test_summaries_are_refused(source, keys):
    with pytest.raises(StudyError, match=r"is a summary.*Save the draws"):
        read(SUMMARIES[source], **keys)


def test_draws_of_variables_that_are_called_like_statistics():
    assert read("mean,sd\n" + "0.25,1\n" * 40, columns={"full": "mean"}) == {"full": [0.25] * 40}
    assert read("draw,mean,sd\n1,0.25,1\n2,0.5,1\n", columns={"full": "mean"}) == ONE
    assert read("group,median\nall,0.25\nall,0.5\n", columns={"full": "median"}) == ONE
    assert read("naive,p1,ess,sd\n0.25,1,9,1\n0.5,1,9,1\n", columns={"full": "naive"}) == ONE
    assert read("id,10,d\nr1,1,0.25\nr2,1,0.5\n", columns={"full": "d"}) == ONE
    assert read(",Mean,SD\nd,0.4,0.2\n\nd\n0.25\n0.5\n", columns={"full": "d"}) == ONE


@pytest.mark.parametrize(
    "text",
    [
        "d,Remarks\n0.25,first run\n0.5,\n",
        'd,Remarks\n0.25,\n0.5,"checked; twice, by hand"\n',
        "d,Remarks\n0.25,\n0.5,\n",
        "Remarks;d\nok;0,25\n2024;0,5\n",
        "model,d,run by\nfinal,0.25,AB\nfinal,0.5,\n",
    ],
)
def test_columns_of_text_are_skipped(text):
    with pytest.warns(StudyWarning, match="Took 'd' as the draws, and skipped '(Remarks|model)'"):
        assert read(text) == ONE


@pytest.mark.slow
def test_wrong_name_among_many_columns(monkeypatch):
    header = ",".join(f"log_lik.{at}" for at in range(16_000))
    text = "# a; b\n" + header + "\n" + (",".join(["0.123456"] * 16_000) + "\n") * 30
    compared, spellings = [], samplers.spellings
    monkeypatch.setattr(samplers, "spellings", lambda heading: compared.append(heading) or spellings(heading))
    with pytest.raises(StudyError, match=r"has no column 'theta'.*'log_lik.0'.*15,960 more"):
        read(text, columns={"full": "theta"})
    assert len(compared) < 10 * 16_000  # not every row is tried as the header


def test_quotation_mark_left_open():
    with pytest.raises(StudyError, match="quotation mark"):
        read('a,b\n0.1,0.2\n0.1,"0.2\n' + "0.1,0.2\n" * 20_000)


def test_coda():
    for name, text in CODA.items():
        Path(name).write_text(text)
    assert from_files(["chain.txt", "index.txt"]) == ONE
    for name in CODA:
        with pytest.raises(StudyError, match="List the index and the chains"):
            from_files(name)
    Path("chain.txt").write_text("101 0.25\n102 0.5\n")
    with pytest.raises(StudyError, match="2 rows, and its index 4"):
        from_files(list(CODA))


def test_decimal_commas_in_one_column():
    with pytest.warns(StudyWarning, match="commas as decimal marks"):
        assert read("median\n9,5\n10,25\n11,75\n") == {"full": [9.5, 10.25, 11.75]}
    assert read("d\n0,5\n1\n-0,25\n") == {"full": [0.5, 1, -0.25]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d\n1,5\n2,25\n", "decimal comma, or a row number"),
        ("d\n1,250\n3,500\n", "decimal mark or a thousands separator"),
        ("a,b\n9,5,3\n10,25,4\n", "more cells than the header"),
        ("draw,d\n1,0.2\n2,0.4\nMean,0.3\nN,2\n", "line 4 is labelled 'Mean'"),
        ("draw,d\n1,0.2\n2,0.4\nMittelwert,0.3\n", "line 4 is labelled 'Mittelwert'"),
        (",d\n,0.2\n,0.4\nSD,0.1\n", "line 4 is labelled 'SD'"),
        (",d,e\nMean,0.3,0.1\nSD,0.2,0.2\n", "is a summary"),
        ("draw,d\n1,0.2\n2,0.4\n,0.3\n", "line 4 has no row number"),
        ("a,b,c\n0.1,n/a,0.2\n1,2,3\n4,5,6\n", "line 2, column 'b'"),
        ("a,b\nn/a,3\n1,2\n4,5\n", "line 2, column 'a'"),
        ("a,b,c\n0.1,#N/A,0.2\n0.2,#N/A,0.3\n", "line 2, column 'b'"),
        ("a,b,c\n0.1,(0.2),0.2\n0.2,0.4 mg,0.3\n", "line 2, column 'b'"),
        ("a,b\n0.1,\n0.2,\n", "line 2, column 'b'"),
        ("dose,d\nlow,0.1\nhigh,0.2\nlow,0.3\n", "'dose', which may name the variable"),
        ("variable,value\nlow,0.1\nhigh,0.2\n", "'variable', which may name the variable"),
        ("d,Remarks\n0.2,\n0.4,\n0.3,Mean\n", "line 4 is labelled 'Mean'"),
        ("1.mu,2.mu\n0.1,0.2\n", "may be arms, or chains of 'mu'"),
        ("a.1,b.1,a.2,b.2\n0.1,0.2,0.3,0.4\n", "may be arms, or chains of 'a', 'b'"),
        ("1.d[1],2.d[1],other\n0.1,0.2,0.3\n", "may be arms, or chains"),
        ("1.d[1],2.d[1],1.d[2]\n0.1,0.2,0.3\n", "in every chain"),
        ("d,weight\n0.2,0.9\n0.4,0.1\n", "an arm or the weights"),
        ("x,y\n0.2,0.9\n0.4,0.1\n", "an arm or R's row names"),
        ("chain,draw,d_dim_0,d\n0,0,0,0.1\n0,0,1,0.2\n0,1,0,0.3\n0,1,1,0.4\n", "every value of 'd_dim_0'"),
        (STAN.partition("# Adapt")[0], "no draws after Stan's warm-up"),
        ("# method = optimize\nlp__,d\n-3,0.2\n", "not draws"),
        ("lp__,deviance\n-3,8.5\n", "only a sampler's bookkeeping"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(StudyError, match=message):
        read(text)


@settings(max_examples=200)
@given(st.sampled_from([STAN, ARVIZ, *CODA.values()]), st.data())
def test_damaged_output_of_samplers(text, data):
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 30))
    with contextlib.suppress(StudyError):
        read(text[:at] + data.draw(st.text(",;\n\"'#( 1x", max_size=3)) + text[at + cut :])


def test_paths_from_windows_and_from_home(monkeypatch, tmp_path):
    Path("data/results").mkdir(parents=True)
    Path("data/results/fit.csv").write_text("d\n0.25\n0.5\n")
    for key in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(key, str(tmp_path / "data"))
    for path in (r'"data\results\fit.csv"', r'[".\data\results\fit.csv"]', r'"~\results\fit.csv"'):
        Path("study.toml").write_text(
            f'trial.n_per_arm = 9\ndesigns.d.type = "traditional"\n[scenarios.s]\ndraws = {path}\n'
        )
        assert load_study("study.toml").to_dict()["scenarios"]["s"]["draws"] == ONE


@pytest.fixture
def weighted():
    Path("draws.csv").write_text(f"d,.log_weight\n0.1,{np.log(3) - 900}\n0.5,-900\n9,-Inf\n4,-2000\n")
    return loaded(draws="draws.csv")


def test_weights_hold_in_every_route(weighted):
    power = norm.cdf(np.array([0.1, 0.5]) * np.sqrt(50) - norm.isf(0.025)) @ [0.75, 0.25]
    assert metrics(weighted)["power"] == pytest.approx(power, abs=1e-6)
    assert_routes_agree(weighted, 20_000)
    assert plots.prior(weighted).lines[0].get_xdata() == pytest.approx([0.2 * 4])  # a difference


def test_weights_of_many_draws():
    draws = np.linspace(-1, 1.6, 10_000)
    tilted = loaded(draws={"full": draws, ".log_weight": norm.logpdf(draws, 0.3, 0.1)})
    exact = estimate(loaded(effect=0.3, effect_sd=0.1)).expected_utility
    assert estimate(tilted).expected_utility == pytest.approx(exact, abs=1e-5)


def test_weights_are_stored(weighted):
    result = weighted.evaluate()
    result.save("result.json")
    assert load_study(weighted.to_dict()) == weighted
    assert load_study("result.json").evaluate().to_dict() == result.to_dict()
    (row,) = text_tables.draws(typed(result).study).rows
    assert row == ["s", "full", "effect size", "3 weighted (worth 2)", "0.2", "0.1 to 0.5"]


def test_what_was_read_is_shown(monkeypatch):
    ratios = loaded("survival", draws=np.linspace(0.5, 0.9, 401), draws_scale="hazard_ratio")
    (row,) = text_tables.draws(typed(ratios.evaluate()).study).rows
    assert row == ["s", "full", "hazard ratio", "401", "0.7", "0.51 to 0.89"]
    monkeypatch.setattr(figures.Figure, "png", b"")
    stored, screen = load_result(ROOT / "tests" / "format1" / "result.json"), io.StringIO()
    terminal.show(typed(stored), Console(file=screen, width=100))
    write_report(stored, "report.html")
    for text in (screen.getvalue(), Path("report.html").read_text(encoding="utf-8")):
        assert "0.467" in text and "0.3 to 0.6" in text


def test_log_hazard_ratios():
    logs = np.array([-0.5, -0.25, 0.125])
    declared = loaded("survival", draws=logs, draws_scale="log_hazard_ratio")
    assert metrics(declared, 200) == metrics(loaded("survival", draws=-logs), 200)
    with pytest.raises(StudyError, match="log_hazard_ratio"):
        loaded("survival", draws=logs, draws_scale="hazard_ratio")
    with pytest.raises(StudyError, match="survival endpoint"):
        loaded(draws=logs, draws_scale="log_hazard_ratio")
    with pytest.raises(StudyError, match="log_hazard_ratio"):
        loaded("survival", draws=logs).optimize()
    with pytest.warns(StudyWarning, match="mostly negative draws.*log_hazard_ratio"):
        loaded("survival", draws=logs, draws_scale="effect").evaluate()
    with warnings.catch_warnings(action="error", category=StudyWarning):
        declared.evaluate()


@pytest.mark.parametrize(
    ("endpoint", "keys", "message"),
    [
        ("survival", {"hazard_ratio": 70}, "hazard ratio of 70"),
        ("survival", {"draws": [65, 75], "draws_scale": "hazard_ratio"}, "hazard ratio of 69.8"),
        ("survival", {"treatment": 365}, "effect size of 3.82"),
        ("normal", {"treatment": -790}, "effect size of 200"),
        ("normal", {"effect": 200}, "above 2 standard deviations"),
        ("normal", {"effect": 0.3, "effect_sd": 20}, "effect_sd is 20"),
        ("normal", {"draws": [0.3] * 99 + [45]}, "as far out as 45"),
        ("normal", {"effect": 0.3, "design": TRADITIONAL | {"n_per_arm": 1.2}}, "d.n_per_arm is only 1.2"),
    ],
)
def test_absurd_values(endpoint, keys, message):
    with pytest.warns(StudyWarning, match=message):
        loaded(endpoint, **keys).evaluate()


def test_draws_from_python():
    values = ONE["full"]
    forms = (values, np.array(values), pd.Series(values, index=[7, 3], name="d"), pd.DataFrame(ONE))
    assert all(Scenario(draws=form) == Scenario(draws=ONE) for form in forms)
    assert Scenario(draws=ONE) != Scenario(draws=[0.25, 0.75]) != Scenario(effect=0.25)
    assert len({Scenario(effect=0.25), Scenario(effect=0.25)}) == 1
    for bad in (
        np.ones((2, 2)),
        [[0.1], [0.2]],
        [],
        0.3,
        "a.csv",
        pd.Series({"a": 0.1}),
        {".log_weight": [0]},
    ):
        with pytest.raises(StudyError, match=r"^draws"):
            Scenario(draws=bad)
    with pytest.raises(StudyError, match="one for each of subgroup, complement"):
        study(TRADITIONAL, (0, 0), scenarios__s={"draws": pd.Series(values)})
