"""The lies that a model leaves out, which an audit tries."""

from model_specs.contracts.custom import CustomContract
from model_specs.contracts.incentives import FromKeywords
from model_specs.contracts.spec import ContractSpec
from model_specs.errors import InputError
from model_specs.formulas.evaluation import Formula


def omitted_lies(model: ContractSpec, period: int) -> dict[tuple[int, int], Formula]:
    """Their utility by (true type, report). Where it is not a number, the lie is impossible."""
    model = model.functions() if isinstance(model, FromKeywords) else model
    considered = model.statement(period).utility
    if len(considered) == len(model.type_names) ** 2:
        return {}
    if not isinstance(model, CustomContract):  # a built-in kind can state any lie
        every = model.model_copy(update={"lies": "all"}).statement(period).utility
        return {lie: formula for lie, formula in every.items() if lie not in considered}
    omitted = (model.stages[period] if model.stages else model).omitted
    if omitted is None:
        raise InputError(
            "lies: this store was written by an earlier release, which did not keep the utility "
            'of omitted lies. Solve the model again, or give lies="none" to audit the rest.'
        )
    return {(true, report): formula for true, reports, formula in omitted for report in reports}
