"""Fuzz the formula parser: any text gives a short InputError, or a model that means what the text says.

Run with `python fuzz/formulas.py -max_total_time=600 -timeout=10`; it needs atheris.
"""

import sys
import warnings

import atheris
import numpy as np

with atheris.instrument_imports(include=["leastwise._expression", "leastwise._model"]):
    import leastwise as lw
    from leastwise._expression.formula import FUNCTIONS, parse
    from leastwise._model import formula  # noqa: F401  (imported here so that it is instrumented)

# Bytes alone seldom make a formula, so most inputs are spelled with these.
PIECES = [
    *"xxxaaabbe1220.5++--***//^^((()))),,[]<>&|%` ",
    *("pi", "x1", "x2", "**", "<=", "==", "!=", "1e-3", "1e999", "−", "²", "np.", "`a b`", "(x<a)", "lambda", "_0"),
    *(f"{name}(" for name in FUNCTIONS),
]
X = np.array([-1.5, 0.0, 0.25, 1.0, 2.0, 3.5])
FORMS = [X, X, X, None, (X, X[::-1]), {"x": X, "a b": X + 1}, {"e": X, "x": X}]


def check(text: str, x: object) -> None:
    model = lw.Model(text)
    assert len(set(model.names)) == len(model.names)
    assert all(name in text for name in model.names)
    # Brackets around the whole, and the spelling of a power, must make no difference.
    other = lw.Model(f"({text if '`' in text or '*^' in text else text.replace('^', '**')})")
    assert other.names == model.names
    values = {name: 0.7 + 0.3 * k for k, name in enumerate(parse(text).names)}
    plain, bracketed = (lw.Model(each.formula, variables=())(None, **values) for each in (model, other))
    assert np.array_equal(plain, bracketed, equal_nan=True)
    fit = lw.fit(model, x, X * X + 1, max_iterations=20)
    if fit.converged:
        assert np.isfinite([fit.chi2, *fit.values]).all()
        assert not np.isnan(fit.stderr).any()


def one_input(data: bytes) -> None:
    if len(data) < 2:
        return
    form, content = data[0], data[1:]
    text = "".join(PIECES[byte % len(PIECES)] for byte in content) if form >= 32 else content.decode(errors="replace")
    try:
        check(text, FORMS[form % len(FORMS)])
    except lw.InputError as error:
        if "\n" in str(error) and "\n" not in text:
            raise AssertionError("the message is longer than a line") from error


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", lw.FitWarning)
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
