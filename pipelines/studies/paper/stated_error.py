"""What a store says of its own error, beside the truth."""

from collections.abc import Mapping

from pipelines.offline_commands.exact import modelling_error
from pipelines.studies.paper import examples
from pipelines.studies.paper.tables import ResultTable
from schemas import Store


def stated_errors(example: int, label: str, stores: Mapping[int, Store]) -> ResultTable:
    """`label` names the keys of `stores`."""
    rows = [
        {
            label: key,
            "true error": modelling_error(store, examples.effective(example))[1],
            "estimated_error": store.estimated_error or "not known",
        }
        for key, store in stores.items()
    ]
    return ResultTable(f"The largest relative error of A_H against {examples.EFFECTIVE[example]}.", rows)
