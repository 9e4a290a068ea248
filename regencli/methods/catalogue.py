"""The list of methods for means. It imports none of them, so that `--help` stays quick."""

from __future__ import annotations

from regencli.results.method import MethodInfo

REGENERATIVE = MethodInfo("regenerative", "regenerative", "independent cycles", marks_cycles=True)
APPROXIMATE = MethodInfo("approximate", "approximate", "nearly independent units", "a rule based on MSER")
REPLICATIONS = MethodInfo("replications", "replications", "one value per run", one_value_per_run=True)

#: Every method, by its name. The three above have constants of their own because `--method auto` chooses among them.
METHODS = {
    method.name: method
    for method in (
        REGENERATIVE,
        APPROXIMATE,
        MethodInfo("batch-means", "batch_means", "equal batches", "MSER-5", can_stop=False, has_own_interval=True),
        REPLICATIONS,
    )
}
