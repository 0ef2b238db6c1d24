"""When the hub fits to the plan alone by itself."""

from dataclasses import replace
from types import SimpleNamespace

from edge.errors import InputError
from edge.hub.config.settings import Settings
from edge.hub.health.report import blank_report
from edge.site import Site
from edge.web.work.firstfit import FirstFit

PLAN = Site("den", ((0, 0), (8, 0), (8, 5)), ())
DUE = [{"code": "fit_due", "message": "fit again"}]


def model(*digests):
    return SimpleNamespace(card=SimpleNamespace(survey={"digests": list(digests)}))


def test_each_plan_is_fitted_once_until_there_is_a_surveyed_model():
    def start():
        if busy:
            raise InputError("a fit is running")
        started.append(True)

    def starts(site, model, problems=(), espresense=True):
        started.clear()
        first.on_settings(Settings(espresense=espresense))
        first.on_site(site, model)
        first.on_health(blank_report() | {"problems": problems})
        first.close()
        return bool(started)

    first, started, busy = FirstFit(start), [], True
    assert not starts(PLAN, None)
    busy = False
    assert not starts(PLAN, None, espresense=False)
    assert [starts(PLAN, None), starts(PLAN, None)] == [True, False]
    changed = replace(PLAN, height=3)
    assert [starts(changed, model()), starts(changed, model("a take"), DUE)] == [False, False]
    assert starts(changed, model(), DUE)
