"""The routes: the API, health and metrics, and the page with its files."""

import asyncio
import math
import re
import time
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from fastapi.security import HTTPBearer

from hubdispatch.adapters.reports import document
from hubdispatch.adapters.web import page, response_models
from hubdispatch.adapters.web.cache import Cached
from hubdispatch.adapters.web.monitor import Monitor
from hubdispatch.adapters.web.response_models import ActiveOverride, History, Reason, Refusal
from hubdispatch.adapters.web.saving_routes import saving_routes
from hubdispatch.adapters.web.write_routes import change_routes
from hubdispatch.errors import InputError
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.times import DAY, format_time, parse_time
from hubdispatch.runtime.messages import Booking, DayAheadBid, Status

STATIC = Path(__file__).parent / "static"
MOST_HISTORY_VALUES = 200_000  # in one answer
_PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_GUARDED: dict[int | str, dict[str, Any]] = {
    401: {"model": Refusal, "description": "A token is set, and was not sent"},
    403: {"model": Refusal, "description": "No token is set, and another site is asking"},
    429: {"model": Refusal, "description": "Too many requests are waiting"},
}


def build_app(monitor: Monitor, *, locked: bool) -> FastAPI:
    """The FastAPI app. `locked` says that the `Guard` in front of it requires a token."""
    app = FastAPI(
        title="hubdispatch",
        version=version("hubdispatch"),
        description="Times are ISO 8601, durations like `15min`. Flows are positive into a node.",
        docs_url=None,  # these pages would load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    bearer = [Depends(HTTPBearer(auto_error=False))] if locked else []  # for the OpenAPI document
    for router in (_reading_routes(monitor), change_routes(monitor.daemon, monitor.is_cycle_due)):
        app.include_router(router, prefix="/api", dependencies=bearer, responses=_GUARDED)
    app.include_router(_page_routes(monitor, locked), include_in_schema=False)
    app.include_router(saving_routes(monitor), include_in_schema=False)
    scrape = Cached(time.monotonic, monitor.metrics.text, _PROMETHEUS, rest=10)

    @app.get("/metrics", response_class=PlainTextResponse, dependencies=bearer)
    async def get_metrics(request: Request) -> Response:
        """In Prometheus's text format."""
        return await scrape.response(request)

    @app.get("/healthz", response_class=PlainTextResponse, responses={503: {}})
    @app.head("/healthz", include_in_schema=False)  # as uptime monitors ask
    async def get_health() -> Response:
        """Fails before the first plan, when cycles stop, and while the broker denies messages.

        It needs no token.
        """
        problem = monitor.health_problem()
        return PlainTextResponse(f"{problem or 'ok'}\n", 503 if problem else 200)

    return app


def _reading_routes(monitor: Monitor) -> APIRouter:
    router, daemon = APIRouter(), monitor.daemon

    def plan_now() -> dict[str, Any]:
        cycle = daemon.view.cycle
        if not (cycle and cycle.decision):
            raise HTTPException(404, "there is no plan now; the status says why")
        return cycle.decision.plan.to_json()

    plan = Cached(lambda: daemon.view.cycle, plan_now)
    reasons = Cached(lambda: daemon.view.cycle, lambda: page.reasons(daemon.view))
    one_at_a_time = asyncio.Lock()

    @router.get("/status")
    async def get_status() -> Status:
        """The mode, the alarms, the last cycle's figures and the age of each input."""
        return daemon.view.status

    @router.get("/plan", response_model=response_models.Plan, responses={404: {"model": Refusal}})
    async def get_plan(request: Request) -> Response:
        """The last cycle's plan. There is none while the daemon waits for data or is paused."""
        return await plan.response(request)

    @router.get("/bids/{grid}", response_model=DayAheadBid, responses={404: {"model": Refusal}})
    async def get_bid(grid: str) -> Response:
        """The grid's latest bid. Look at its `day`: it stays until the next day's is made."""
        view = daemon.view
        gated = [name for name, market in view.plant.markets.items() if market.gate_closure]
        if grid not in gated:
            hint = choices_hint(grid[:200], gated) if gated else "give its `market` one"
            raise HTTPException(404, f"the plant has no such grid with a `gate_closure`; {hint}")
        if grid not in view.bids:
            raise HTTPException(404, "there is no bid yet; it comes an hour before the gate closes")
        return Response(view.bids[grid].payload, media_type="application/json")

    @router.get("/reasons", response_model=dict[str, Reason])
    async def get_reasons(request: Request) -> Response:
        """Why each unit runs or stands, and until when."""
        return await reasons.response(request)

    @router.get("/overrides")
    async def get_overrides() -> dict[str, ActiveOverride]:
        """Those in force, by component, with what each was asked and what it is given."""
        view = daemon.view
        return {
            name: ActiveOverride(
                **dict(view.effects[name]),
                power=hold.command.power,
                running=hold.command.running,
                mode=hold.command.mode,
                flows=dict(hold.command.flows),
                available=not hold.is_outage,
            )
            for name, hold in view.overrides.items()
        }

    @router.get("/bookings")
    async def get_bookings() -> list[Booking]:
        """The overrides and outages that are still to begin, in the order of time."""
        return daemon.view.status.bookings

    @router.get("/history", responses={422: {"model": Refusal}})
    async def get_history(
        start: Annotated[str, Query(alias="from", description="Default: a day before `to`")] = "",
        end: Annotated[str, Query(alias="to", description="Exclusive. Default: now")] = "",
    ) -> History:
        """One value a step: from the journal or, without `--state-dir`, from memory."""
        async with one_at_a_time:
            try:
                return await asyncio.to_thread(_history, monitor, start, end)
            except (ValueError, InputError) as error:
                raise HTTPException(422, str(error)[:300]) from None

    return router


def _history(monitor: Monitor, since: str, until: str) -> History:
    view = monitor.daemon.view
    plant = view.plant
    most = MOST_HISTORY_VALUES // (len(plant.series) + 2 * len(plant.components)) or 1
    # The plus of an offset that was not escaped in the URL arrives as a space.
    since, until = (re.sub(r"(T[\d:.]+) (?=\d\d)", r"\1+", text) for text in (since, until))
    end = parse_time(until, plant.timezone) if until else view.status.time + 1
    start = parse_time(since, plant.timezone) if since else end - min(DAY, most * plant.step)
    if end <= start:
        raise ValueError("`to` is not after `from`; choose a later time")
    if end - start > most * plant.step:
        raise ValueError(f"the span is over the limit of {most} steps; ask for it in parts")
    if monitor.journal:
        recorded = monitor.journal.history(start, end, plant.step)
        known = [series.edges[:-1][~np.isnan(series.values)] for series in recorded.values()]
        times = np.unique(np.concatenate([np.zeros(0, np.int64), *known]))
        values = {
            name: [None if math.isnan(value) else value for value in series.at(times).tolist()]
            for name, series in sorted(recorded.items())
        }
        return History(time=[format_time(t) for t in times.tolist()], values=values)
    with monitor.lock:
        rows = monitor.history.rows(start, end)
    names = sorted({name for _, means in rows for name in means})
    values = {name: [means.get(name) for _, means in rows] for name in names}
    return History(time=[format_time(t) for t, _ in rows], values=values)


def _page_routes(monitor: Monitor, locked: bool) -> APIRouter:
    router, paths = APIRouter(), (*STATIC.iterdir(), *document.STATIC.rglob("*"))
    files = {p.name: (p.read_bytes(), _TYPES[p.suffix]) for p in paths if p.suffix in _TYPES}
    index = (STATIC / "index.html").read_text("utf-8")
    index = index.replace("<body>", "<body data-locked>") if locked else index
    pulse = Cached(
        lambda: (monitor.daemon.view, monitor.version, monitor.health_problem()),
        lambda: page.pulse(monitor),
    )
    figures = Cached(lambda: monitor.version, lambda: page.figures(monitor), rest=3)

    @router.get("/")
    async def get_page() -> Response:
        return HTMLResponse(index)

    @router.get("/static/{name}")
    async def get_file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404, "there is no such file")
        return Response(files[name][0], media_type=files[name][1])

    @router.get("/page/pulse")
    async def get_pulse(request: Request) -> Response:
        response = await pulse.response(request)
        # An order's `expires` goes by this clock, since the browser's may be wrong.
        response.headers["x-host-time"] = f"{time.time():.3f}"
        return response

    @router.get("/page/figures")
    async def get_figures(request: Request) -> Response:
        return await figures.response(request)

    return router
