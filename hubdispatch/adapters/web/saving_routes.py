"""What the page asks for its savings. These documents may change with the page."""

from datetime import timedelta
from typing import Any

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import JSONResponse

from hubdispatch.adapters.web.monitor import Monitor
from hubdispatch.adapters.web.month_account import MonthAccounts
from hubdispatch.adapters.web.saving_ahead import SavingAhead
from hubdispatch.models.times import format_time, local_date
from hubdispatch.runtime.status_reporter import View
from hubdispatch.studies.audit.running import Tally


def saving_routes(monitor: Monitor) -> APIRouter:
    router, ahead = APIRouter(), SavingAhead(monitor.give_way)
    accounts = MonthAccounts(monitor.journal) if monitor.journal else None

    @router.get("/page/savings")
    async def get_savings() -> Response:
        view, tallies = monitor.daemon.view, monitor.savings.tallies
        plan = view.cycle.decision.plan if view.cycle and view.cycle.decision else None
        saving = ahead.latest(view)
        return JSONResponse(
            {
                "currency": view.plant.currency,
                "plan": plan and {"cost": plan.cost, "seconds": plan.steps * plan.step},
                "ahead": saving and saving.to_json(),
                "live": _so_far(tallies.live, by_twin=False),
                "shadow": _so_far(tallies.shadow, by_twin=True),
                "months": _months(view) if accounts else None,
            }
        )

    @router.post("/page/account/{month}")
    async def post_account(month: str) -> Response:
        """Starts the audit. The page asks again until the answer has the report."""
        if accounts is None:
            raise HTTPException(404, "an account needs the journal; start with --state-dir")
        try:
            job = accounts.asked(monitor.daemon.view.plant, month)
        except ValueError as error:
            raise HTTPException(422, str(error)) from None
        if isinstance(job.result, bytes):
            return Response(job.result, media_type="application/json")
        return JSONResponse({"month": job.month, "problem": job.result})

    return router


def _so_far(tally: Tally, *, by_twin: bool) -> dict[str, Any] | None:
    if tally.since is None:
        return None
    return tally.saving(by_twin=by_twin).to_json() | {
        "since": format_time(tally.since),
        "seconds": tally.seconds,
        "metered_share": tally.metered_seconds / tally.seconds,
    }


def _months(view: View) -> list[str]:
    """The last one and this one."""
    today = local_date(view.status.time, view.plant.timezone)
    return [f"{day:%Y-%m}" for day in (today - timedelta(today.day), today)]
