"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from beamcharge.errors import InputError

if TYPE_CHECKING:
    from beamcharge import Campaign, Site

SensorsFile = Annotated[Path, Argument(help="The sensors, with id, x and y: CSV, TSV, text, xlsx, JSON or GeoJSON.")]
SiteFile = Annotated[
    Path | None, Option(help="The site file. Default: the campaign's site, or the default one.", metavar="FILE")
]
CampaignFile = Annotated[Path, Option(help="The campaign's file.", metavar="FILE")]
LearnedFrom = Annotated[Path | None, Option(help="Use what this campaign has learned.", metavar="FILE")]
OutFolder = Annotated[Path, Option(help="The folder to write to.", metavar="DIR")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result.")]
Encoding = Annotated[str | None, Option(help="The file's code page, such as cp1251, if it is not Unicode.")]


def check_folder(out: Path) -> None:
    """Refuse an --out that is a file, before any long work."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: --out needs a folder, and this is a file")


def open_or_create(path: Path, site: "Site | None") -> "Campaign":
    """Open a campaign. A new one that is given no site has the default one."""
    from beamcharge import Campaign, Site

    is_new = not path.exists() or path.stat().st_size == 0
    return Campaign(path, site or (Site() if is_new else None))
