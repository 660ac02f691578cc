"""What the units of an SBML file say about the number of molecules in one unit of amount."""

import math
from typing import Any

import libsbml

# Exact, by the definition of the mole.
_AVOGADRO = 6.02214076e23
_PREFIXES = {0: "", -3: "m", -6: "µ", -9: "n", -12: "p", -15: "f", -18: "a", -21: "z"}
# A unit of concentration that puts more molecules than this in the compartment cannot describe one cell.
_MOST_IN_A_CELL = 1e5
_FEMTOLITRE = 1e-15


def _multiple(sbml: Any, unit: str, bases: dict[str, float]) -> float | None:
    """The unit as a multiple of one of the base units, if it is declared to be one."""
    definition = sbml.getUnitDefinition(unit)
    if definition is None:
        return bases.get(unit)
    if definition.getNumUnits() != 1:
        return None
    part = definition.getUnit(0)
    base = bases.get(libsbml.UnitKind_toString(part.getKind()))
    multiple = base and base * (part.getMultiplier() * 10.0 ** part.getScale()) ** part.getExponentAsDouble()
    return multiple if multiple and 0 < multiple < math.inf else None


def _unit_name(moles: float) -> str:
    power = round(math.log10(moles))
    return f"{_PREFIXES[power]}mol" if power in _PREFIXES and math.isclose(moles, 10.0**power) else f"{moles:g} mol"


def declared_moles(sbml: Any, species: Any, volume: float) -> tuple[str, float | None, bool] | None:
    """For a species measured in moles: the unit's name, a size to suggest, and whether the file itself implies it.

    A compartment far larger than a cell is a placeholder, and the size is then that of one femtolitre.
    """
    moles = _multiple(sbml, species.getSubstanceUnits() or sbml.getSubstanceUnits() or "substance", {"mole": 1.0})
    if moles is None:
        return None
    molecules = _AVOGADRO * moles
    compartment = sbml.getCompartment(species.getCompartment())
    unit = (compartment and compartment.getUnits()) or sbml.getVolumeUnits() or "volume"
    litres = volume * (_multiple(sbml, unit, {"litre": 1.0, "liter": 1.0, "metre": 1e3}) or 1.0)
    for share, implied in ((1.0, True), (_FEMTOLITRE / litres, False)):
        if molecules * share * volume <= _MOST_IN_A_CELL:
            return _unit_name(moles), molecules * share, implied
    return _unit_name(moles), None, False
