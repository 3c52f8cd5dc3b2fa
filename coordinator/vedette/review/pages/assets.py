"""The style sheet and scripts. Plotly's comes from its wheel, so no page needs the internet."""

from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse

router = APIRouter()

_FILES = {path.name: path for path in Path(__file__).with_name("static").iterdir()}
_FILES["plotly.min.js"] = Path(str(files("plotly") / "package_data" / "plotly.min.js"))


@router.get("/static/{name}")
def asset(name: str, request: Request) -> Response:
    """Browsers keep a copy but ask whether it is current, so an upgrade shows at once."""
    if name not in _FILES:
        raise HTTPException(404, f"there is no file {name!r}")
    headers = {"Cache-Control": "no-cache"}
    response = FileResponse(_FILES[name], headers=headers, stat_result=_FILES[name].stat())
    if request.headers.get("If-None-Match") == response.headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return response
