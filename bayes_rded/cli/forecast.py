"""Forecast the response from a fit, with bands.

Writes forecast.csv, forecast.png and forecast.json (settings and warnings). With --scenario, the
forecast is the scenario's, and contrast.csv and contrast.png show how it differs from the default.
With --quantiles, quantiles.csv has those in the layout of the hubverse's forecast hubs.
"""

import argparse
from pathlib import Path

from bayes_rded.cli.panel_options import add_reading_arguments, input_files, reading_options
from bayes_rded.cli.results import claim_results, with_labels
from bayes_rded.errors import InputError
from bayes_rded.outputs import write_csv, write_json

_RESULTS = (
    "forecast.csv",
    "forecast.png",
    "forecast.json",
    "contrast.csv",
    "contrast.png",
    "quantiles.csv",
)
_OF_THE_DATA = {"join": (), "drop_units": (), "latest": None}  # and not of a scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="DIR", help="the folder that fit wrote")
    add_band_arguments(parser)
    add = parser.add_argument
    add("--data", type=Path, help="newer rows or other units; the forecast starts where they end")
    add(
        "--scenario",
        type=Path,
        action="append",
        metavar="FILE",
        help="future covariates: a table of values, or changes in a .toml file (repeatable)",
    )
    add(
        "--totals",
        metavar="PERIOD",
        help="sum over each day, week, cdc-week, month, quarter, year or N steps",
    )
    add("--quantiles", metavar="P,P|hub", help="such as 0.1,0.5,0.9; hub means the usual 23")
    add(
        "--reference-date",
        metavar="DATE",
        help="the hub's round, from which the horizons in quantiles.csv count",
    )
    add("--paths", type=int, default=1000, metavar="N", help="paths for each unit (default 1000)")
    add("--seed", type=int, help="default: the fit's")
    add_reading_arguments(parser)


def add_band_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that forecast and backtest share."""
    add = parser.add_argument
    add("--horizon", type=int, required=True, metavar="H", help="how many steps ahead")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--level", type=float, default=0.9, metavar="P", help="of the bands (default 0.9)")


def run(args: argparse.Namespace) -> None:
    from bayes_rded import plots
    from bayes_rded.cli.run_options import load_fit
    from bayes_rded.data.new_rows import read_like
    from bayes_rded.data.phrases import count
    from bayes_rded.dynamics.forecasts import tables as forecast
    from bayes_rded.dynamics.forecasts.hub import Round
    from bayes_rded.dynamics.forecasts.outlook import Outlook, check_request, choose_seed
    from bayes_rded.plots.style import save

    check_request(args.horizon, args.paths, args.seed)
    forecast.check_level(args.level)
    listed = forecast.HUB_QUANTILES if args.quantiles in (None, "hub") else _numbers(args.quantiles)
    shares = forecast.checked_quantiles(listed)
    results = claim_results(args, _RESULTS, [*input_files(args), *(args.scenario or ())])
    if args.join and not args.data:
        raise InputError("--join adds drivers to --data. Give that too, or use --scenario.")
    if args.reference_date is not None and not args.quantiles:
        raise InputError("--reference-date dates quantiles.csv. Ask for that with --quantiles hub.")
    fit, options = load_fit(args.fit), reading_options(args)
    data = args.data and read_like(fit.panel, args.data, need_response=True, **options)
    scenario = args.scenario and [
        path
        if path.suffix.lower() == ".toml"
        else read_like(fit.panel, path, need_response=False, **options | _OF_THE_DATA)
        for path in args.scenario
    ]
    request = {"data": data, "totals": args.totals, "draws": args.paths, "seed": args.seed}
    outlook, grid = Outlook(fit, args.horizon, [scenario], **request), fit.panel.grid
    dates = Round.of(outlook, args.reference_date) if args.quantiles else None
    summary = forecast.Summary.of(outlook, [*forecast.band_shares(args.level), *shares])
    table = summary.band_table(args.level)
    tables = {"forecast": table}
    if scenario:
        both = Outlook(fit, args.horizon, [scenario, None], **request)
        tables["contrast"] = forecast.band_table(both, args.level)
    if dates:
        tables["quantiles"] = summary.quantile_table(shares, dates.as_text())
    notes = [note for each in tables.values() for note in each.attrs["warnings"]]
    table.attrs["warnings"] = list(dict.fromkeys(notes))
    forecast.announce(table)
    with results.staged(replaces=_RESULTS) as stage:
        for name, each in tables.items():
            write_csv(with_labels(each, grid), stage / f"{name}.csv")
        save(plots.forecast(fit, table, panel=data).flat[0].figure, stage / "forecast.png")
        if scenario:
            save(plots.contrast(tables["contrast"]).flat[0].figure, stage / "contrast.png")
        settings = {
            "horizon": args.horizon,
            "paths": args.paths,
            "seed": choose_seed(fit, args.seed),
        }
        write_json(settings | table.attrs, stage / "forecast.json")
    print(
        f"Forecast {count(table['unit'].nunique(), 'unit')} for "
        f"{count(args.horizon, grid.step_name)} after {table.attrs['origin']}"
        f"{'' if fit.converged else ', from a fit that has not converged'}. Results: {args.out}"
    )


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--quantiles takes hub, or a list like 0.1,0.5, not {text!r}.") from None
