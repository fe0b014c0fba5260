"""Files for a spread market, which give the events of its legs."""

from dataclasses import replace

from curvecast.readers.files.unpacking import Unpacked
from curvecast.readers.formats import parse
from curvecast.readers.parsing.input_file import InputFile, OtherContent, Parsed
from curvecast.readers.parsing.options import ReadOptions
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Kind
from curvecast.schemas.market import Market
from curvecast.schemas.presets import legs_of


def read_legs(unpacked: Unpacked, label: str, market: Market, kind: Kind, options: ReadOptions) -> list[Parsed]:
    """A file read for the leg that `label` names, or else for each leg whose zone the file names.

    Forecasts that name no zone, or have the spread's own name as their label, are of the spread itself.
    """
    legs = {leg.name: leg for leg in legs_of(market)}
    owners = legs | ({market.name: market} if kind == "forecasts" else {})
    advice = "give it as " + " or ".join(f"{name}=PATH" for name in owners)

    def read_for(owner: Market, own_options: ReadOptions) -> Parsed:
        file = InputFile(unpacked, owner, kind, own_options)
        return file, parse(file)

    if kind == "curves":
        raise InputError(f"{unpacked.name}: {market.name} is a spread, which takes no curves")
    if label and label not in owners:
        raise InputError(f"{unpacked.name}: {label!r} is no leg of {market.name}; {advice}")
    if label:
        return [read_for(owners[label], options)]
    found, refusals = [], []
    for leg in legs.values():
        try:
            found.append(read_for(leg, replace(options, area=leg.area or leg.name)))
        except OtherContent as error:
            refusals.append(error)
    if zoned := [(file, readings) for file, readings in found if file.names_its_zone]:
        return zoned
    if refusals:
        raise refusals[0]
    if kind == "forecasts":
        return [read_for(market, options)]
    raise InputError(f"{unpacked.name}: does not say which leg of {market.name} it holds; {advice}")
