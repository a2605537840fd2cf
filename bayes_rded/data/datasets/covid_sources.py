"""The files behind the COVID-19 study, as published in September 2020."""

from pathlib import Path
from urllib.parse import quote

from bayes_rded.errors import InputError

HOST = "https://raw.githubusercontent.com"
_TRACKER = "OpportunityInsights/EconomicTracker/f521ac36362b1d537cf10fd9d9014c7f89a9f074/data"
_HOPKINS = (
    "thomasgredig/COVID-19/3a3033ce6fcb58c741488ea08d433900d595e30b"
    "/csse_covid_19_data/csse_covid_19_time_series"
)
_TRACKING = "Data-Analytics-2020/Hypothesis-1/c11d6fe9f01df427b945398cdd69b07debb2ae67"

# File name: its folder on the host, and its SHA-256.
FILES = {
    "Affinity - State - Daily.csv": (
        _TRACKER,
        "b8a671c92697e44f342cd5de0b3f3e85f4de95597564b80635eab7cfbae04e8c",
    ),
    "GeoIDs - State.csv": (
        _TRACKER,
        "bc59031cf9d000515edcb04f26a0e0ed590bd9549600f4bb309d9498576aef43",
    ),
    "Google Mobility - State - Daily.csv": (
        _TRACKER,
        "22fa37b057479a691afe19bce869427280b5c632866291e242abafb02d0e37e5",
    ),
    "Womply Merchants - State - Daily.csv": (
        _TRACKER,
        "4b3a1e5312399b9eab283051ccd585ed0790fa773d8543b81b1f545c53a957af",
    ),
    "Womply Revenue - State - Daily.csv": (
        _TRACKER,
        "454fc27403d6a7d85cadb52438b14827139368ced6bdfc02fabec44eb35068bd",
    ),
    "all-states-history.csv": (
        _TRACKING,
        "4e96177d4161842faeb6255c920579d2b237d901ae5ec6580434878055d89055",
    ),
    "time_series_covid19_confirmed_US.csv": (
        _HOPKINS,
        "874c708408e233a221a0f82fdc67bb6a07bf891f9da1e718ff51d765ffd07a67",
    ),
    "time_series_covid19_deaths_US.csv": (
        _HOPKINS,
        "c27e1d9c673d781dca77ab85a1bf0712f92b502c44109a0e9e5a013b2ca24f9f",
    ),
}


def download(cache: str | Path | None = None, *, host: str = HOST) -> Path:
    """The cache folder, after fetching each file that it lacks or holds with a wrong checksum."""
    import pooch

    folder = Path(cache) if cache is not None else pooch.os_cache("bayes-rded") / "covid"
    for name, (place, checksum) in FILES.items():
        url = f"{host}/{place}/{quote(name)}"
        try:
            pooch.retrieve(url, f"sha256:{checksum}", fname=name, path=folder)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Could not fetch {url} into {folder}: {error}. "
                "Put the source files in a folder and name it with --source (source=)."
            ) from error
    return folder
