"""From the text of `--control` to the terms that are summed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from regencli.errors import RegenError, RowError, UsageError, quoted
from regencli.expressions.evaluate import BareColumns, evaluate_numbers
from regencli.expressions.parser import Expression, parse
from regencli.schema.measures import decide_measures
from regencli.schema.values import Values
from regencli.sums.controls import ROWS_LOOKED_BACK, Control, ControlTerms, Predictor
from regencli.traces.layout import Layout
from regencli.traces.needs import Needs
from regencli.traces.plan import pilot_values
from regencli.traces.reward import Reward, column_expression
from regencli.traces.window import Window

#: Each control and each predictor multiplies the terms, and a regression over a few hundred units bears only so many.
MOST_CONTROLS = 32
MOST_PREDICTORS = 6
#: There are fewer predictors if their products with the controls would outnumber this.
MOST_WEIGHTED_TERMS = 32
#: This many of the trace's other columns are read as possible predictors.
MOST_OTHER_COLUMNS = 4


class ControlPlan:
    """Has the draws read, and the columns that may tell how much each draw matters."""

    def __init__(self, texts: tuple[str, ...], layout: Layout) -> None:
        if len(texts) > MOST_CONTROLS:
            raise UsageError(f"--control is given over {MOST_CONTROLS} times. Keep the inputs that matter most.")
        self._schema, self._metadata = layout.schema, layout.metadata
        self.controls = tuple(_control(text, layout) for text in texts)
        #: The columns of the draws, which are no measures unless the user names them.
        self.columns = frozenset().union(*(control.expression.node.columns for control in self.controls))
        others = (name for name in layout.measurable_columns if name not in self.columns)
        self._other_columns = [name for name in others if layout.kind(name) == "number"][:MOST_OTHER_COLUMNS]
        self.needs = Needs(
            draws=self.columns,
            compared=frozenset(self._other_columns),
            rows_looked_back=ROWS_LOOKED_BACK,
            order=None if layout.sequential else layout.schema.arrival_order or layout.schema.serial_order,
        )

    def terms(self, rewards: Sequence[Reward], pilot: list[Window]) -> ControlTerms:
        """Choose the predictors: what the rewards are made of, the rewards themselves, and then other columns."""
        predictors: dict[bytes, Predictor] = {}
        most = min(MOST_PREDICTORS, max(MOST_WEIGHTED_TERMS // len(self.controls), 1))
        for expression in self._possible_predictors(rewards, pilot):
            if expression.node.digest not in predictors and len(predictors) < most:
                predictor = _standardised(expression, pilot)
                if predictor is not None:
                    predictors[expression.node.digest] = predictor
        return ControlTerms(self.controls, tuple(predictors.values()))

    def _possible_predictors(self, rewards: Sequence[Reward], pilot: list[Window]) -> Iterator[Expression]:
        averaged = [reward for reward in rewards if reward.kind != "counter" and not reward.is_placeholder]
        # A predictor may not look at any later row, and must not need more context than the windows have.
        averaged = [reward for reward in averaged if not any(reward.expression.node.reach)]
        own = [name for reward in averaged for name in sorted(reward.expression.node.columns)]
        names = [name for name in dict.fromkeys((*own, *self._other_columns)) if name not in self.columns]
        numeric = [name for name in names if pilot[0].has_numbers(name)]
        values = {name: pilot_values(column_expression(name), pilot) for name in numeric}
        roles = decide_measures(self._schema, values, self._metadata)
        # What keeps rising, as a clock or a running total does, has no steady state.
        steady = [name for name in numeric if roles[name].role in ("level", "observation")]
        steady = [name for name in steady if name != self._schema.clock and not values[name].climbs_like_a_clock]
        yield from (column_expression(name) for name in steady if name in own)
        for reward in averaged:
            node = reward.expression.node
            if node.op != "column" and not node.uses("dt") and not node.columns & self.columns:
                yield reward.expression
        yield from map(column_expression, steady)


def _standardised(expression: Expression, pilot: list[Window]) -> Predictor | None:
    """Return the predictor, or None if it does not vary in the pilot run."""
    values = Values.of(np.concatenate([window.numbers(expression)[window.live] for window in pilot]).astype(float))
    if values.distinct < 2:
        return None
    centre, scale = float(values.numbers.mean()), float(np.ptp(values.numbers))
    return Predictor(expression, centre, float(np.std(values.numbers / scale)) * scale, values.distinct > 2)


def _control(text: str, layout: Layout) -> Control:
    """Parse EXPR=MEAN. The expression may itself hold an =, as `kind == 'urgent'=0.2` does."""
    source, _, mean_text = text.rpartition("=")
    usage = f"--control needs EXPR=MEAN, as in e=1 for a unit exponential draw, not {quoted(text)}."
    if not source.strip() or source.rstrip()[-1] in "=<>!":
        raise UsageError(usage, "bad-expression")
    try:
        mean = float(evaluate_numbers(parse(mean_text, lambda _: None), BareColumns({}, 1))[0])
    except (RegenError, RowError, TypeError):
        mean = math.nan
    if not math.isfinite(mean):
        raise UsageError(f"{usage} The mean must be a number, or arithmetic on numbers.", "bad-expression")
    expression = layout.unread_expression(source)
    node = expression.node
    if not node.columns or node.uses("shift") or node.uses("dt"):
        raise UsageError(
            f"--control {quoted(text)} must be a draw that is logged on its own row, so it needs a column, and cannot "
            "use dt, prev() or next().",
            "bad-expression",
        )
    return Control(expression, mean)
