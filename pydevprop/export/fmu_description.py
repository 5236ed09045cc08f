"""An FMU's modelDescription.xml."""

import importlib.metadata
from typing import Any
from xml.etree import ElementTree

from ..base.errors import InputError
from ..rom.model import ReducedModel
from . import units
from .tables import Tables

TOOL = "pydevprop"
TRUSTED = "trusted"  # the Boolean variables, in the order of their references in fmu.c
FEEDBACK = "feedback"
USUAL_CYCLES = 20  # of the default experiment
_CAPABILITIES = """canHandleVariableCommunicationStepSize canInterpolateInputs canGetAndSetFMUstate
    canSerializeFMUstate canNotUseMemoryManagementFunctions""".split()


def _add(parent: ElementTree.Element, tag: str, **attributes: Any) -> ElementTree.Element:
    given = {key: str(value) for key, value in attributes.items() if value is not None}
    return ElementTree.SubElement(parent, tag, given)


def _add_units(root: ElementTree.Element, used: list[units.Powers]) -> None:
    definitions = _add(root, "UnitDefinitions")
    for name, powers in {units.name_of(each): each for each in used}.items():
        unit = _add(definitions, "Unit", name=name)
        if all(power.is_integer() for power in powers.values()):  # the standard has no others
            _add(unit, "BaseUnit", **{symbol: int(power) for symbol, power in powers.items()})


def description(
    model: ReducedModel, tables: Tables, name: str, identifier: str, guid: str
) -> bytes:
    plan = model.plan
    of_inputs = units.of_inputs(model)
    of_outputs = units.of_outputs(model, tables.outputs)
    if taken := of_inputs.keys() & {TRUSTED, FEEDBACK}:
        raise InputError(
            f"An FMU has a variable '{taken.pop()}' of its own. Rename that input in study.toml, "
            "and build again."
        )
    root = ElementTree.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=guid,
        description=" ".join(["A reduced model of a flow, per unit density.", *model.doubts()]),
        generationTool=f"{TOOL} {importlib.metadata.version(TOOL)}",
        variableNamingConvention="flat",
    )
    flags = dict.fromkeys(_CAPABILITIES, "true")
    simulation = _add(root, "CoSimulation", modelIdentifier=identifier, **flags)
    _add(_add(simulation, "SourceFiles"), "File", name="fmu.c")
    _add_units(root, [each for each in (of_inputs | of_outputs).values() if each is not None])
    categories = _add(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        _add(categories, "Category", name=category)
    duration = USUAL_CYCLES * plan.cycle * plan.substep
    _add(root, "DefaultExperiment", startTime=0, stopTime=duration, stepSize=plan.substep / 4)

    variables = _add(root, "ModelVariables")

    def variable(name: str, reference: int, causality: str, **more: str) -> ElementTree.Element:
        own = {"name": name, "valueReference": reference, "causality": causality}
        return _add(variables, "ScalarVariable", **own, **more)

    for index, (each, (low, high)) in enumerate(plan.ranges.table.items()):
        powers = of_inputs[each]
        unit = None if powers is None else units.name_of(powers)
        start = float(tables.arrays["resting"][index])
        _add(variable(each, index, "input"), "Real", unit=unit, min=low, max=high, start=start)
    for index, (each, own) in enumerate(of_outputs.items(), len(of_inputs)):
        _add(variable(each, index, "output"), "Real", unit=units.name_of(own))
    words = f"Whether the outputs are within the tolerance of {model.checks.tolerance:.1%}"
    _add(variable(TRUSTED, 0, "output", variability="discrete", description=words), "Boolean")
    outputs = range(len(of_inputs) + 1, len(variables) + 1)
    words = "Set it if a controller makes the inputs from the outputs"
    feedback = variable(FEEDBACK, 1, "parameter", variability="fixed", description=words)
    _add(feedback, "Boolean", start="false")

    structure = _add(root, "ModelStructure")
    for tag, dependencies in (("Outputs", ""), ("InitialUnknowns", None)):
        listed = _add(structure, tag)
        for index in outputs:
            _add(listed, "Unknown", index=index, dependencies=dependencies)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)
