import math

import pytest


def test_a_constant_rate_is_the_mean_count_with_its_poisson_error(shell):
    shell.write("counts.csv", "n\n3\n0\n5\n4\n")
    found = shell.json("fit counts.csv --model m --y n --noise poisson")["parameters"]["m"]
    assert [found["value"], found["stderr"]] == pytest.approx([3, math.sqrt(3 / 4)])


def test_a_constant_probability_is_the_pooled_share(shell):
    shell.write("trials.csv", "k,n\n3,10\n0,5\n7,25\n")
    found = shell.json("fit trials.csv --model p --y k --noise binomial --trials n")["parameters"]["p"]
    assert [found["value"], found["stderr"]] == pytest.approx([0.25, math.sqrt(0.25 * 0.75 / 40)])


def test_simulated_counts_are_whole_and_have_the_mean_of_the_model(shell):
    rows = shell.rows("simulate --grid x=0:1:400 --model 'a + 0*x' --values a=2 --noise poisson --seed 1")
    counts = [float(row["y"]) for row in rows]
    assert all(count.is_integer() for count in counts)
    assert sum(counts) == pytest.approx(800, abs=100)


def test_impossible_counts_and_options_are_refused(shell):
    shell.write("trials.csv", "k,n\n3,10\n6,5\n-1,25\n")
    assert "line 4" in shell.refusal("fit trials.csv --model p --y k --noise poisson")
    assert "line 3" in shell.refusal("fit trials.csv --model p --y k --noise binomial --trials n")
    assert "--trials" in shell.refusal("fit trials.csv --model p --y k --noise binomial")
    assert "--sigma cannot go" in shell.refusal("fit trials.csv --model p --y k --noise poisson --sigma 1")
