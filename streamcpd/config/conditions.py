"""What ``where`` and ``of`` may ask of a field."""

from __future__ import annotations

import math
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from streamcpd.config.fields import Text, as_list, refuse_unknown
from streamcpd.ingest.conditions import as_number

_OPERATORS = ("min", "max", "like", "not")


def _checked(conditions: dict[str, list[Any]]) -> dict[str, list[Any]]:
    return {path: [_choice(path, choice) for choice in choices] for path, choices in conditions.items()}


def _choice(path: str, choice: Any) -> Any:
    if isinstance(choice, str | int | float):
        return choice
    if not isinstance(choice, dict) or not choice.keys() & set(_OPERATORS):
        raise ValueError(
            f"{path} must be a text, a number, a list of them, or a condition with {', '.join(_OPERATORS)}; "
            "write a nested field as a.b"
        )
    refuse_unknown(choice, _OPERATORS, f"condition on {path}:")
    checked = {operator: _operand(path, operator, operand) for operator, operand in choice.items()}
    if checked.get("min", -math.inf) > checked.get("max", math.inf):
        raise ValueError(f"{path}: min is above max, so nothing could match")
    return checked


def _operand(path: str, operator: str, operand: Any) -> Any:
    if operator in ("min", "max"):
        if math.isnan(bound := as_number(operand)):
            raise ValueError(f"{path}: {operator} must be a number")
        return bound
    if not (operands := as_list(operand)):
        raise ValueError(f"{path}: {operator} must not be empty")
    if operator == "not":
        return [_choice(path, one) for one in operands]
    if not all(isinstance(one, str) for one in operands):
        raise ValueError(f'{path}: like must be a text such as "cpu*", or a list of them')
    return list(operands)


_Choices = Annotated[list[Any], BeforeValidator(as_list), Field(min_length=1)]
Conditions = Annotated[dict[Text, _Choices], AfterValidator(_checked)]
