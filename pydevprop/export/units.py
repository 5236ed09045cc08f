"""The units of a reduced model's inputs and outputs, as powers of SI's base units."""

import re

from ..base.units import registry
from ..outputs.names import term_unit
from ..rom.model import ReducedModel
from ..values.quantities import of_input, of_scalar

Powers = dict[str, float]  # by a base unit's symbol
_BY_ENDING = {
    r"force_[xyz]": "m^4/s^2",
    r"torque_[xyz]": "m^5/s^2",
    r"\.c[dlm]": "dimensionless",
    r"\.(peak_shear|pressure|p)": "m^2/s^2",
    r"\.U_[xyz]": "m/s",
    r"\.flow_rate": "m^3/s",
}
_ORDER = ("kg", "K", "mol", "A", "cd", "rad", "m", "s")


def _powers(unit: str) -> Powers:
    items = registry().Quantity(1.0, unit).unit_items()
    found = {registry().get_symbol(name): float(power) for name, power in items}
    return {symbol: found[symbol] for symbol in _ORDER if symbol in found}


def name_of(powers: Powers) -> str:
    """As Modelica writes it, such as K.m3/s."""

    def product(sign: int) -> list[str]:
        own = ((symbol, sign * power) for symbol, power in powers.items() if sign * power > 0)
        return [symbol if power == 1 else f"{symbol}{power:g}" for symbol, power in own]

    above = ".".join(product(1)) or "1"
    below = product(-1)
    if len(below) > 1:
        return f"{above}/({'.'.join(below)})"
    return "/".join([above, *below])


def of_inputs(model: ReducedModel) -> dict[str, Powers | None]:
    """One that is only a part of a formula has none."""
    units = {name: of_input(name, model.plan.condition).unit for name in model.plan.ranges.names}
    return {name: _powers(unit) if unit else None for name, unit in units.items()}


def of_outputs(model: ReducedModel, names: list[str]) -> dict[str, Powers]:
    outputs = model.outputs
    known = {
        name: re.sub(r"(\d)", r"^\1", term_unit(name))
        for name, _ in outputs.legend.terms
        if name in names
    }
    for scalar, reader in zip(outputs.scalars, outputs.readers, strict=True):
        own = of_scalar(scalar.name, scalar.dimensions, "value").unit or "dimensionless"
        known |= {n: f"{own} * m^3/s" if n.endswith(".flux") else own for n in reader.places}

    def by_ending(name: str) -> str:
        return next(unit for end, unit in _BY_ENDING.items() if re.search(f"{end}$", name))

    return {name: _powers(known.get(name) or by_ending(name)) for name in names}
