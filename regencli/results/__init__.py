"""What a command found, as plain frozen data. The table, the JSON, the gates and the exit code are made from it.

Every fact is a typed field. Prose is written last, from those fields.

Text is read back in four places only. Pooling tells notes apart by their text, `formats/arrow_csv.py` takes a row's
number from pyarrow's message, and `engine/overwriting.py` recognises an earlier text report by its wording. For a
result that release 0.3.0 saved, `experiments/definitions.py` looks for the options in that release's fixed wording.
"""

from regencli.results.diagnostics import Diagnostics
from regencli.results.measure import ConfidenceInterval, Contrast, Estimate, Interval, Measure, Quantile, RunLength
from regencli.results.messages import Failure, Gate, ResultWarning, weightiest_first, worst_outcome
from regencli.results.method import MethodInfo
from regencli.results.reading import Reading
from regencli.results.result import CycleRows, Parameters, Regeneration, Result, Span
from regencli.results.result_set import SCHEMA, ResultSet

__all__ = [
    "SCHEMA",
    "ConfidenceInterval",
    "Contrast",
    "CycleRows",
    "Diagnostics",
    "Estimate",
    "Failure",
    "Gate",
    "Interval",
    "Measure",
    "MethodInfo",
    "Parameters",
    "Quantile",
    "Reading",
    "Regeneration",
    "Result",
    "ResultSet",
    "ResultWarning",
    "RunLength",
    "Span",
    "weightiest_first",
    "worst_outcome",
]
